// The option `readBody`: an attempt reads its response's body into memory.
import { chain, retryAdviceOf, text } from "@reprise/schedules/internal"

const brokenBodies = /* @__PURE__ */ new WeakSet<object>()

/** Whether an error is a size limit or an abort, which the next attempt would meet too. */
const isLasting = (link: unknown): boolean =>
  text(link, "name") === "AbortError" || text(link, "type") === "max-size" || text(link, "code").endsWith("MAX_SIZE")

/**
 * Marks an error from reading a body as retryable, unless it would recur. Messages differ by runtime, so they are not
 * used.
 */
export const asBrokenBody = <E>(error: E): E => {
  if (!chain(error).some(isLasting)) brokenBodies.add(Object(error))
  return error
}

/** Whether an error came from reading a body that may arrive whole on a retry. */
export const isBrokenBody = (error: unknown): boolean => brokenBodies.has(Object(error))

/**
 * Whether to keep a response as the attempt's outcome even though reading its body failed. Its status and headers
 * already say whether and when to retry, and a 429 shows that a write was not applied. An error would lose that.
 */
export const outlivesBody = (response: { readonly status: number }, retried: ReadonlySet<number>): boolean =>
  response.status >= 400 && (retried.has(response.status) || retryAdviceOf(response) === false)

/**
 * Options for building a copy of a response. Statuses and header values that the constructor refuses are replaced or
 * dropped.
 */
export const initOf = (status: number, headers: Iterable<[string, string]>): ResponseInit => ({
  status: status < 600 ? status : 599,
  headers: [...headers].filter(([, value]) => /^[\t -~\x80-\xff]*$/.test(value))
})

/** Whether the constructor of a Response refuses a body with this status. */
export const forbidsBody = (status: number): boolean => status === 204 || status === 205 || status === 304

/**
 * Copies the properties that the constructor cannot set, such as `url`, onto a copy of a response and onto its clones.
 */
export const withHeadOf = (original: Response, copy: Response): Response => {
  const { headers, redirected, status, statusText, type, url } = original
  const cloneOf = copy.clone.bind(copy)
  const clone = (): Response => withHeadOf(original, cloneOf())
  for (const [name, value] of Object.entries({ headers, redirected, status, statusText, type, url, clone })) {
    Object.defineProperty(copy, name, { value, configurable: true, writable: name === "clone" })
  }
  return copy
}

/**
 * The class to copy a response with. Another implementation of `fetch` has its own, whose body may be a Node stream.
 */
const classOf = (response: Response): typeof Response => {
  const own: typeof Response | undefined = Reflect.get(response, "constructor")
  return response instanceof Response || !own?.prototype?.clone ? Response : own
}

/** A copy of a response whose body fails with `error`. */
export const withBrokenBody = (response: Response, error: unknown): Response => {
  const broken = new ReadableStream({ pull: (controller) => controller.error(error) }, { highWaterMark: 0 })
  return withHeadOf(response, new Response(broken, initOf(response.status, response.headers)))
}

/**
 * Reads a `fetch` response, and returns a copy whose body is in memory. `clone()` would not work: an abort would still
 * break the clone's body, and in node-fetch one copy waits for ever for the other to be read.
 */
export const readResponse = async (response: Response, retried: ReadonlySet<number>): Promise<Response> => {
  const { headers, status } = response
  // An opaque response, or an upgrade, has no body to read.
  if (status < 200) return response
  const hasBody = response.body !== null && !forbidsBody(status)
  const init = initOf(status, headers)
  let bytes: ArrayBuffer
  try {
    bytes = await response.arrayBuffer()
  } catch (error) {
    if (!outlivesBody(response, retried)) throw asBrokenBody(error)
    return withBrokenBody(response, error)
  }
  const Class = classOf(response)
  return withHeadOf(response, new Class(hasBody ? bytes : null, init))
}
