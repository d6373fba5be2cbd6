// Types that the public modules hand on.
import type * as Exit from "effect/Exit"
import type { AttemptTimeoutError } from "../../Errors.ts"

/** One call of the retried code. */
export interface Attempt {
  /** From 1. */
  readonly number: number
  /** Milliseconds from the start of the run to the start of this attempt. */
  readonly elapsed: number
  /** How the latest finished attempt came out; `undefined` if there is none. */
  readonly previous: Exit.Exit<unknown, unknown> | undefined
}

/** What `beforeRetry` is told. */
export interface Upcoming<out E = unknown, out A = unknown> {
  /** The error of the attempt; `undefined` if it gave a result. */
  readonly error: E | AttemptTimeoutError | undefined
  /** The rejected result; `undefined` if the attempt failed. */
  readonly result: A | undefined
  /** Calls so far, the first included. */
  readonly attempts: number
  /** Milliseconds since the run began. */
  readonly elapsed: number
  /** Milliseconds that the run will wait next. */
  readonly delay: number
}
