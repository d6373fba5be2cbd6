// The option `readBody`: an attempt reads its response's body into memory.
import { chain, retryAdviceOf, text } from "@reprise/schedules/internal"

const brokenBodies = /* @__PURE__ */ new WeakSet<object>()

/** A limit on the size, or an abort, would meet the next attempt too. */
const isLasting = (link: unknown): boolean =>
  text(link, "name") === "AbortError" || text(link, "type") === "max-size" || text(link, "code").endsWith("MAX_SIZE")

/** Notes that an error came from reading a body. Each runtime has words of its own for that, so they are not read. */
export const asBrokenBody = <E>(error: E): E => {
  if (!chain(error).some(isLasting)) brokenBodies.add(Object(error))
  return error
}

/** Whether an error is that of a body which broke, and may arrive whole the next time. */
export const isBrokenBody = (error: unknown): boolean => brokenBodies.has(Object(error))

/**
 * Whether a response stays its attempt's outcome though its body broke. Its head already says whether and when to retry,
 * and a 429 says that a write was not applied. An error in its place would lose that.
 */
export const outlivesBody = (response: { readonly status: number }, retried: ReadonlySet<number>): boolean =>
  response.status >= 400 && (retried.has(response.status) || retryAdviceOf(response) === false)

/** What the constructor of a Response needs to make one like another. It refuses some statuses that a server can send. */
export const initOf = (status: number, headers: Iterable<[string, string]>): ResponseInit => ({
  status: status < 600 ? status : 599,
  headers: [...headers].filter(([, value]) => /^[\t -~\x80-\xff]*$/.test(value))
})

/** Whether the constructor of a Response refuses a body with this status. */
export const forbidsBody = (status: number): boolean => status === 204 || status === 205 || status === 304

/** Gives a copy, and its clones, what the constructor cannot set. */
export const withHeadOf = (original: Response, copy: Response): Response => {
  const { headers, redirected, status, statusText, type, url } = original
  const cloneOf = copy.clone.bind(copy)
  const clone = (): Response => withHeadOf(original, cloneOf())
  for (const [name, value] of Object.entries({ headers, redirected, status, statusText, type, url, clone })) {
    Object.defineProperty(copy, name, { value, configurable: true, writable: name === "clone" })
  }
  return copy
}

/** Another implementation of `fetch` has a class of its own, whose body may be a Node stream. */
const classOf = (response: Response): typeof Response => {
  const own: typeof Response | undefined = Reflect.get(response, "constructor")
  return response instanceof Response || !own?.prototype?.clone ? Response : own
}

/**
 * Reads a response of `fetch`, and gives one like it whose body is in memory. A clone would not do: an abort would still
 * break its body, and node-fetch's waits for ever for the other half to be read.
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
    const broken = new ReadableStream({ pull: (controller) => controller.error(error) }, { highWaterMark: 0 })
    return withHeadOf(response, new Response(broken, init))
  }
  const Class = classOf(response)
  return withHeadOf(response, new Class(hasBody ? bytes : null, init))
}
