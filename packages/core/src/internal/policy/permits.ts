// How the engine asks for permission to make an attempt. Budgets, throttles, total limits and stop signals implement this.
import type { Eventually, Work } from "@reprise/schedules/internal"
import type { Reason } from "../../Event.ts"
import type { Attempt } from "./public.ts"

/** Whether the run's limits would still allow a retry that starts this many milliseconds from now. */
export type IsInTime = (later: number) => boolean

/** A wait before an attempt. It gives a reason if the attempt is refused after all. */
export type Waiting = Work<Reason | undefined>

/**
 * What an attempt says about the dependency's health.
 *
 * - "success": it answered. That includes an error that is not retryable.
 * - "failure": it failed with a retryable error, timed out, or left a write in doubt.
 * - "progress": a stream delivered its first element, or part of a batch succeeded.
 * - "pending": a poll's result is not ready.
 * - "abandoned": the attempt was interrupted.
 */
export type Health = "success" | "failure" | "progress" | "pending" | "abandoned"

/** One guard's say over one run's attempts. To get an unused permit back, it calls the run's `ifUnused`. */
export interface Permits {
  /** Asks to make a retry, or a hedged copy if `retry` is `undefined`. Returns the reason if it is refused. */
  request(retry: IsInTime | undefined): Eventually<Reason | undefined>
  /**
   * Adds to the wait before an attempt, as a queue does, or returns `before` unchanged. `before` is the wait so far: a
   * retry's backoff, or `undefined` for a first attempt.
   */
  wait?(before: Waiting | undefined): Waiting | undefined
  /** Reports how an attempt went. When the run closes, `attempt` is `undefined` and means all unfinished attempts. */
  finish?(attempt: Attempt | undefined, health: Health): void
  /** The error for a run whose first attempt is refused. A guard that can make a first attempt wait must have this. */
  errorFor?(reason: Reason): unknown
}

/** How a runner's refusals are read. */
export interface Refusals {
  /** The milliseconds that a refusal asks everyone to wait. */
  readonly askedWait: (refusal: unknown) => number
  /** A copy of a refusal that other callers may see. */
  readonly standIn: (refusal: unknown) => unknown
}

/** A throttle's permits. */
export interface TurnPermits extends Permits {
  /** Takes a turn for an attempt, if one is free now. */
  take(attempt: number): boolean
}
