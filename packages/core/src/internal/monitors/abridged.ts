// Formats the start of a value that is too large to format whole.
import { format } from "effect/Formatter"
import { isIterable, isObjectKeyword } from "effect/Predicate"
import { redact } from "effect/Redactable"

const hasOwnText = (value: object): boolean => "toString" in value && value.toString !== Object.prototype.toString

/**
 * Returns shortened text for a value with more than `limit` parts or with a `Response` in it, and `undefined` if it
 * can be formatted whole. Effect's formatters follow every path through a value, and a few objects that refer to each other have
 * millions.
 */
export const abridged = (root: unknown, limit: number): string | undefined => {
  let room = limit
  let hasResponse = false

  const show = (given: unknown, ancestors: ReadonlyArray<unknown>): string => {
    room--
    if (!isObjectKeyword(given)) return format(typeof given === "string" ? given.slice(0, limit) : given)
    if (room < 0 || ancestors.includes(given)) return "…"
    const inside = (part: unknown): string => show(part, [...ancestors, given])
    const value = Object(redact(given))
    if (value instanceof Error) return `${String(value)} (cause: ${inside(value.cause)})`
    // Its headers and URL can hold credentials. HttpRetry's own copies have none, and print themselves.
    if (typeof value.status === "number" && "bodyUsed" in value && !hasOwnText(value)) {
      hasResponse = true
      return `Response(${value.status})`
    }
    // Reading an iterator would consume it, so stop here.
    if (typeof value.next === "function") room = -1
    const isList = Array.isArray(value) || value instanceof Set || value instanceof Map || ArrayBuffer.isView(value)
    const parts: Array<string> = []
    // The cast holds for a typed array. A DataView throws, which is caught below.
    for (const part of isList ? (value as Iterable<unknown>) : Object.keys(value)) {
      if (room < 0) break
      parts.push(isList ? inside(part) : `${format(part)}:${inside(Reflect.get(value, String(part)))}`)
    }
    if (isList) return `[${parts.join()}]`
    if (!isIterable(value) && !hasOwnText(value)) return `{${parts.join()}}`
    // Let an object with its own way of printing use it, so that any fields which it hides stay hidden.
    return room < 0 ? `${Object(value)._tag ?? value.constructor?.name}(…)` : format(value)
  }

  try {
    const text = show(root, [])
    return room < 0 || hasResponse ? text : undefined
  } catch {
    return undefined
  }
}
