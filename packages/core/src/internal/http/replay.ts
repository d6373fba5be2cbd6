// Makes copies of a request's body for retries, because most bodies can be changed, or can be sent only once.
import { field } from "@reprise/schedules/internal"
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

/** How a Request is sent more than once. */
export interface Replay {
  /** The Request for an attempt. */
  readonly next: () => Request
  readonly isReplayable: () => boolean
}

/** The most bytes that are buffered for a retry from a body that may be a stream. */
const MOST_BYTES = 1024 * 1024

/** Makes Requests like this one as it is now. The body is a Blob, as Node 22 cannot send a buffer again after a 307. */
const copierOf = (request: Request): ((body: Blob | null) => Request) => {
  // Passing any option to the constructor resets the referrer, so pass that too.
  const { method, referrer, referrerPolicy } = request
  const headers = new Headers(request.headers)
  return (blob) => {
    // Deno sends an empty Blob without a length.
    const body = blob?.size === 0 && !tellsStreamsApart() ? new Uint8Array() : blob
    return new Request(request, { method, headers, body, referrer, referrerPolicy })
  }
}

/**
 * Sends the Request itself first, and copies on retries. `body` returns `undefined` while no copy of the body is ready.
 */
const itselfFirst = (request: Request, body: () => Blob | null | undefined): Replay => {
  const copy = copierOf(request)
  let isSent = false
  return {
    next: () => {
      const next = isSent ? copy(body() ?? null) : request
      isSent = true
      return next
    },
    isReplayable: () => body() !== undefined
  }
}

/**
 * Moves a Request's body to a new Request, or returns `undefined` if the body was created from a stream. Every Request
 * exposes its body as a stream, so the test is indirect: the Fetch standard refuses the mode "no-cors" for exactly
 * those bodies, before it reads any of them.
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

/**
 * Buffers a clone's body while the Request is being sent. On Deno, even accessing the original's `body` loses its
 * length.
 */
const replayFromClone = (request: Request): Replay => {
  const { body } = request.clone()
  if (!body) return itselfFirst(request, () => null)
  let kept: Blob | undefined
  readAtMost(body).then(
    (read) => (kept = read),
    () => {}
  )
  return itselfFirst(request, () => kept)
}

const withoutCopying = (request: Request, isReplayable: boolean): Replay => ({
  next: () => request,
  isReplayable: () => isReplayable
})

/** Prepares to resend a Request, with its own body unless `init` has another. It never waits for a stream. */
export const replayOf = (request: Request, init: RequestInit): Replay | Promise<Replay> => {
  const hasOtherBody = (init.body ?? null) !== null
  if (!(request instanceof Request)) return withoutCopying(request, hasOtherBody || !field(request, "body"))
  if (request.method === "GET" || request.method === "HEAD") return itselfFirst(request, () => null)
  if (hasOtherBody) return itselfFirst(request, () => new Blob())
  if (request.bodyUsed || (/^(GET|HEAD)$/i.test(init.method ?? "") && request.body)) {
    throw new TypeError("this body cannot be sent")
  }
  if (!tellsStreamsApart()) return replayFromClone(request)
  if (!request.body) return itselfFirst(request, () => null)
  const copy = copierOf(request)
  const moved = moveBody(request)
  if (!moved) return withoutCopying(request, false)
  return moved.arrayBuffer().then((bytes) => {
    const body = new Blob([bytes])
    return { next: () => copy(body), isReplayable: () => true }
  })
}
