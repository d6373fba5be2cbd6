import { format } from "effect/Formatter"
import { isIterable, isObjectKeyword } from "effect/Predicate"
import { redact } from "effect/Redactable"

/**
 * The start of a value that has more than `limit` parts, and `undefined` for one that is small enough to format whole.
 * Effect's formatters follow every path through a value, and a few objects that refer to each other have millions.
 */
export const abridged = (root: unknown, limit: number): string | undefined => {
  let room = limit

  const show = (given: unknown, ancestors: ReadonlyArray<unknown>): string => {
    room--
    if (!isObjectKeyword(given)) return format(typeof given === "string" ? given.slice(0, limit) : given)
    if (room < 0 || ancestors.includes(given)) return "…"
    const inside = (part: unknown): string => show(part, [...ancestors, given])
    // What a value hides when it is printed whole, by any of these means, stays hidden.
    const value = Object(redact(given))
    if (value instanceof Error) return `${String(value)} (cause: ${inside(value.cause)})`
    const isList = isIterable(value)
    if (!isList && value.toJSON) return inside(value.toJSON())
    if (!isList && value.toString && value.toString !== Object.prototype.toString) return String(value)

    const parts: Array<string> = []
    for (const part of isList ? value : Object.keys(value)) {
      if (room < 0) break
      parts.push(isList ? inside(part) : `${format(part)}:${inside(value[String(part)])}`)
    }
    return isList ? `[${parts.join()}]` : `{${parts.join()}}`
  }

  try {
    const text = show(root, [])
    return room < 0 ? text : undefined
  } catch {
    return undefined
  }
}
