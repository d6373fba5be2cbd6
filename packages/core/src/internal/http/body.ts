// Which request bodies can be sent again.
import { hasProperty } from "effect/Predicate"

/** Whether a body can be read only once: a web stream, a Node stream or an async iterable. */
export const isOneShot = (body: unknown): boolean =>
  hasProperty(body, "getReader") || hasProperty(body, "pipe") || hasProperty(body, Symbol.asyncIterator)

/** Copies a mutable body, so that a retry sends what `fetch` would have read at the time of the call. */
export const snapshot = (body: BodyInit): BodyInit => {
  if (body instanceof ArrayBuffer) return body.slice(0)
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice()
  if (body instanceof URLSearchParams) return new URLSearchParams(body)
  if (!(body instanceof FormData)) return body
  const form = new FormData()
  for (const [name, value] of body) form.append(name, value)
  return form
}
