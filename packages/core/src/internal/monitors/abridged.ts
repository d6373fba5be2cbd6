import { format } from "effect/Formatter"
import { isIterable, isObjectKeyword } from "effect/Predicate"
import { redact } from "effect/Redactable"

const hasOwnText = (value: object): boolean => "toString" in value && value.toString !== Object.prototype.toString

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
    const value = Object(redact(given))
    if (value instanceof Error) return `${String(value)} (cause: ${inside(value.cause)})`
    // To read an iterator would use it up.
    if (typeof value.next === "function") room = -1
    const isList = Array.isArray(value) || value instanceof Set || value instanceof Map || ArrayBuffer.isView(value)
    const parts: Array<string> = []
    // A typed array can be iterated, and a DataView throws.
    for (const part of isList ? (value as Iterable<unknown>) : Object.keys(value)) {
      if (room < 0) break
      parts.push(isList ? inside(part) : `${format(part)}:${inside(Reflect.get(value, String(part)))}`)
    }
    if (isList) return `[${parts.join()}]`
    if (!isIterable(value) && !hasOwnText(value)) return `{${parts.join()}}`
    // What it hides when it prints itself stays hidden.
    return room < 0 ? `${Object(value)._tag ?? value.constructor?.name}(…)` : format(value)
  }

  try {
    const text = show(root, [])
    return room < 0 ? text : undefined
  } catch {
    return undefined
  }
}
