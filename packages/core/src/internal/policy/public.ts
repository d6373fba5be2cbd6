// Types that the public modules re-export.
import type * as Exit from "effect/Exit"
import type { AttemptTimeoutError } from "../../Errors.ts"

/** Information about one call of the retried code. */
export interface Attempt {
  /** The number of this attempt. The first is 1. */
  readonly number: number
  /** Milliseconds from the start of the run to the start of this attempt. */
  readonly elapsed: number
  /** The outcome of the last attempt that finished, or `undefined` if none has. */
  readonly previous: Exit.Exit<unknown, unknown> | undefined
}

/** What `beforeRetry` receives: the attempt that just ended, and the wait that comes next. */
export interface Upcoming<out E = unknown, out A = unknown> {
  /** The attempt's error, or `undefined` if it returned a result that was rejected. */
  readonly error: E | AttemptTimeoutError | undefined
  /** The rejected result, or `undefined` if the attempt failed with an error. */
  readonly result: A | undefined
  /** The number of calls so far, including the first. */
  readonly attempts: number
  /** Milliseconds since the run began. */
  readonly elapsed: number
  /** The wait before the retry, in milliseconds. */
  readonly delay: number
}
