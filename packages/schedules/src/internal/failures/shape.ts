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

/** Where libraries keep the error that they wrap: the standard, Effect, Stripe, Sequelize and TypeORM. */
const wrappers = ["cause", "reason", "detail", "original", "originalError", "driverError"]

const MOST_LINKS = 64

/** An error and all that it wraps, outermost first. Node gives one for each address that it tried. */
export const chain = (error: unknown): Array<unknown> => {
  const links = new Set([error])
  for (const link of links) {
    const several = field(link, "errors")
    for (const inner of [...wrappers.map((key) => field(link, key)), ...(Array.isArray(several) ? several : [])]) {
      if (typeof inner === "object" && inner !== null && links.size < MOST_LINKS) links.add(inner)
    }
  }
  return [...links]
}
