// Which request bodies can be sent again.
import { hasProperty } from "effect/Predicate"

/** Whether a body is a web stream, a Node stream or an async iterable. */
export const isOneShot = (body: unknown): boolean =>
  hasProperty(body, "getReader") || hasProperty(body, "pipe") || hasProperty(body, Symbol.asyncIterator)

/** A copy of a body that its owner could change before a retry. `fetch` itself reads a body when it is called. */
export const snapshot = (body: BodyInit): BodyInit => {
  if (body instanceof ArrayBuffer) return body.slice(0)
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice()
  if (body instanceof URLSearchParams) return new URLSearchParams(body)
  if (!(body instanceof FormData)) return body
  const form = new FormData()
  for (const [name, value] of body) form.append(name, value)
  return form
}

/**
 * Moves a Request's body to a new Request, unless it was made from a stream. Every Request shows its body as a stream,
 * but the Fetch standard refuses the mode "no-cors" to just those that have nothing else behind it, before it reads any.
 */
const moveBody = (request: Request): Request | undefined => {
  try {
    return new Request(request, { method: "POST", mode: "no-cors" })
  } catch {
    return undefined
  }
}

let tellsStreamsApart: boolean | undefined

/** The bytes of a Request's body, or `undefined`, with the body untouched, if it may be a stream. */
export const bytesOf = (request: Request): Promise<ArrayBuffer> | undefined => {
  const streaming = { method: "POST", body: new ReadableStream(), duplex: "half" }
  tellsStreamsApart ??= !moveBody(new Request("http://localhost", streaming))
  return tellsStreamsApart && request instanceof Request ? moveBody(request)?.arrayBuffer() : undefined
}
