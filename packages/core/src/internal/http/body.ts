// Which request bodies can be sent again.
import { field } from "@reprise/schedules/internal"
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

/** How a Request is sent more than once. */
export interface Replay {
  /** The Request for an attempt. */
  readonly next: () => Request
  readonly isReplayable: () => boolean
}

/** The most that is kept of a body which may be a stream. */
const MOST_BYTES = 1024 * 1024

/** A Blob, as Node 22 cannot send a buffer again after a 307. A new body alone would reset the referrer. */
const withBody = (request: Request, body: Blob): Request => {
  const { method, referrer, referrerPolicy } = request
  return new Request(request, { method, body, referrer, referrerPolicy })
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

let followsStandard: boolean | undefined

const tellsStreamsApart = (): boolean => {
  const streaming = (): RequestInit & { duplex: string } => ({
    method: "POST",
    body: new ReadableStream(),
    duplex: "half"
  })
  return (followsStandard ??= !moveBody(new Request("http://localhost", streaming())))
}

const readAtMost = async (body: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<Blob | undefined> => {
  const reader = body.getReader()
  const parts: Array<Blob> = []
  for (let size = 0; size <= MOST_BYTES;) {
    const { done, value } = await reader.read()
    if (done) return new Blob(parts)
    parts.push(new Blob([value]))
    size += value.byteLength
  }
  reader.cancel().catch(() => {})
  return undefined
}

/** Sends the Request itself first, and meanwhile reads a clone. On Deno, even a look at its own body loses its length. */
const replayFromClone = (request: Request): Replay => {
  const { body } = request.clone()
  if (!body) return asItIs(request, true)
  let copy: Blob | undefined
  let isSent = false
  readAtMost(body).then(
    (read) => (copy = read),
    () => {}
  )
  return {
    next: () => {
      const next = isSent && copy ? withBody(request, copy) : request
      isSent = true
      return next
    },
    isReplayable: () => copy !== undefined
  }
}

const asItIs = (request: Request, isReplayable: boolean): Replay => ({
  next: () => request,
  isReplayable: () => isReplayable
})

/** Prepares a Request whose own body is to be sent. It never waits for a stream. */
export const replayOf = (request: Request): Replay | Promise<Replay> => {
  if (request.method === "GET" || request.method === "HEAD") return asItIs(request, true)
  if (!(request instanceof Request)) return asItIs(request, !field(request, "body"))
  if (request.bodyUsed) return asItIs(request, false)
  if (!tellsStreamsApart()) return replayFromClone(request)
  const moved = request.body && moveBody(request)
  if (!moved) return asItIs(request, !request.body)
  return moved.arrayBuffer().then((bytes) => {
    const body = new Blob([bytes])
    return { next: () => withBody(request, body), isReplayable: () => true }
  })
}
