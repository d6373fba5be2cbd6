// Types that the public modules hand on.
import type * as Exit from "effect/Exit"

/** One call of the retried code. */
export interface Attempt {
  /** From 1. */
  readonly number: number
  /** Milliseconds from the start of the run to the start of this attempt. */
  readonly elapsed: number
  /** How the latest finished attempt came out; `undefined` if there is none. */
  readonly previous: Exit.Exit<unknown, unknown> | undefined
}
