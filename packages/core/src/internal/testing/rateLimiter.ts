// The rate limit of the server that a simulation calls.
import type { SimulatedRefusal } from "./public.ts"
import type { RateLimit } from "./scenario.ts"

/** Rounding errors must not refuse a call that comes exactly on time. */
const TOLERANCE = 1e-9

/** A token bucket. The function that it returns takes a token for a call at `now`, or gives the call's refusal. */
export const rateLimiter = ({
  burst,
  perSecond,
  retryAfter
}: RateLimit): ((now: number) => SimulatedRefusal | undefined) => {
  let tokens = burst
  let filledAt = 0
  return (now) => {
    tokens = Math.min(burst, tokens + ((now - filledAt) * perSecond) / 1000)
    filledAt = now
    const missing = 1 - tokens - TOLERANCE
    if (missing <= 0) {
      tokens--
      return undefined
    }
    const headers = retryAfter ? { "retry-after": String(Math.ceil(missing / perSecond)) } : {}
    return { _tag: "SimulatedRefusal", status: 429, message: "rate limited", headers }
  }
}
