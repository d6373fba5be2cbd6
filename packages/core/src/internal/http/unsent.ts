// Decides whether a response or an error proves that its request was not applied.
import { chain, failedConnections, failedElsewhere, text } from "@reprise/schedules/internal"
import type { RequestHead } from "./public.ts"
import { isBrokenBody } from "./readBody.ts"

/** A request that is being sent. */
export interface Sending {
  readonly head: RequestHead
  /** The signal that the caller gave to `fetch`. */
  readonly signal?: AbortSignal | undefined
  /** Its full URL, or `undefined` if that is malformed. */
  readonly url: () => URL | undefined
  /** False if the body cannot be read again. */
  readonly isReplayable: () => boolean
  /** False if the transport is known to follow no redirect. */
  readonly mayRedirect: boolean
  /** Whether a response or an error belongs to a later request that the wrapped client made, as for a redirect. */
  readonly isOfLaterRequest?: (value: unknown) => boolean
}

/** Whether an error or a response may have come after a redirect. */
export const cameFromElsewhere = (request: Sending, value: unknown): boolean =>
  request.mayRedirect && (request.isOfLaterRequest?.(value) === true || failedElsewhere(value, request.url()))

/** Whether the request's own server answered 429, refused its stream, or could not be reached. `status` is that of the response, if any. */
export const wasRefused = (request: Sending, value: unknown, status: number | undefined): boolean => {
  // A server that has begun to answer has seen the request, whatever code it then resets the stream with.
  if (isBrokenBody(value)) return false
  const isRefusal = status === undefined ? failedConnections(value).length > 0 && !!request.url() : status === 429
  return isRefusal && !cameFromElsewhere(request, value)
}

/** Whether the request never left: its URL is malformed, or Effect's circuit breaker or rate limiter held it back. */
export const wasHeldBack = (request: Sending, error: unknown): boolean =>
  !request.url() || chain(error).some((link) => /^(Circuit(Half)?Open|RateLimitExceeded)$/.test(text(link, "_tag")))
