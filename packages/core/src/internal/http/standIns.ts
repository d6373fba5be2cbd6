// Builds the copies of responses and errors that monitors see, since the originals hold the request's URL and headers.
// Such a stand-in includes only what is known to be safe, because no list of secrets can be complete.
import { field, typed } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { type AttemptTimeoutError, DeadlineExceededError } from "../../Errors.ts"
import type { Event } from "../../Event.ts"
import { typeOfError } from "../monitors/errorType.ts"
import type { ResponseHead } from "./public.ts"

/** Whether a value is the error of `Policy.attemptTimeout`. It goes by shape, for a policy from a second copy of us. */
export const isAttemptTimeout = (value: unknown): value is AttemptTimeoutError =>
  field(value, "_tag") === "AttemptTimeoutError" && typeof field(value, "timeout") === "number"

/** Whether a value is the error of `Policy.deadline`. */
export const isDeadlineExceeded = (value: unknown): value is DeadlineExceededError =>
  field(value, "_tag") === "DeadlineExceededError" && typeof field(value, "deadline") === "number"

/** Gives a value of the same type as a response or an error, without its credentials. */
export type StandIns = (value: unknown) => unknown

const shownHeaders =
  /^(retry-after(-ms)?|(x-)?rate-?limit.*|(x|stripe)-should-retry|(x-)?request-id|content-type|date)$/

/** A response with the status, the harmless headers and no body. */
export const bareResponse = ({ headers, status }: ResponseHead, url: string): Response => {
  const shown = Object.entries(headers).filter(([name, value]) => shownHeaders.test(name) && /^[ -~]*$/.test(value))
  // The constructor refuses some statuses, and some header values, that a server can send.
  return Object.defineProperties(
    new Response(null, { headers: shown, status: status >= 200 && status < 600 ? status : 599 }),
    {
      status: { value: status },
      url: { value: url },
      toString: { value: () => `HTTP ${status}` }
    }
  )
}

/**
 * Gives a stand-in the `error.type` of its original, as its `code`, if that was lost with the original's causes. The
 * property is not enumerable, so that logs do not repeat it.
 */
export const withTypeOf = <E extends Error>(original: unknown, standIn: E): E => {
  const type = typeOfError(original)
  if (type === typeOfError(standIn)) return standIn
  return Object.defineProperty(standIn, "code", { value: type, writable: true, configurable: true })
}

/** An event with stand-ins in its outcome. */
export const withoutCredentials = (event: Event, standIn: StandIns): Event => {
  if (event._tag === "Cancelled") return event
  const safe = (value: unknown): unknown => {
    if (value === undefined || isAttemptTimeout(value)) return value
    if (!isDeadlineExceeded(value)) return standIn(value)
    return new DeadlineExceededError({ message: value.message, deadline: value.deadline, cause: safe(value.cause) })
  }
  const { outcome } = event
  return typed({
    ...event,
    outcome:
      outcome._tag === "Success" ? Exit.succeed(safe(outcome.value)) : Exit.failCause(Cause.map(outcome.cause, safe))
  })
}
