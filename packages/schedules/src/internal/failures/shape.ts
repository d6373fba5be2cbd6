// Reads errors by their shape. Anything can be thrown, so nothing here trusts a value or throws.

/** A property of any value, or `undefined`. */
export const field = (value: unknown, key: string): unknown => {
  try {
    return Object(value)[key]
  } catch {
    return undefined
  }
}

/** A property that is a string, or "". */
export const text = (value: unknown, key: string): string => {
  const found = field(value, key)
  return typeof found === "string" ? found : ""
}

/** The value at a path such as `response.status`, or `undefined`. */
export const at = (value: unknown, path: string): unknown => path.split(".").reduce(field, value)

/** An error's `name` and its class name. Both are needed, because many SDKs leave `name` as "Error". */
export const namesOf = (error: unknown): Array<string> => [
  text(error, "name"),
  text(field(error, "constructor"), "name")
]

/** The most links, or array items, that are read from an error, because a getter could generate them without end. */
export const MOST_LINKS = 64

/** The first items of a property that is an array, or none. */
export const items = (value: unknown, key: string): Array<unknown> => {
  try {
    const found = field(value, key)
    return Array.isArray(found)
      ? Array.from({ length: Math.min(found.length, MOST_LINKS) }, (_, index) => found[index])
      : []
  } catch {
    return []
  }
}

/** Where libraries keep the error that they wrap: the standard, Effect, Stripe, Sequelize and TypeORM. */
const wrappers = ["cause", "reason", "detail", "original", "originalError", "driverError"]

const wrappedBy = (link: unknown): Array<unknown> => [
  ...wrappers.map((key) => field(link, key)),
  at(link, "meta.driverAdapterError"), // Prisma
  field(link, "type") === "error" && field(link, "target") && field(link, "error"), // an ErrorEvent
  ...items(link, "errors")
]

/**
 * An error and all the errors that it wraps, outermost first. Each is called a "link". A failed connection on Node has
 * one for each address that was tried.
 */
export const chain = (error: unknown): Array<unknown> => {
  const links = new Set([error])
  for (const link of links) {
    for (const inner of wrappedBy(link)) {
      if (typeof inner === "object" && inner !== null && links.size < MOST_LINKS) links.add(inner)
    }
  }
  return [...links]
}
