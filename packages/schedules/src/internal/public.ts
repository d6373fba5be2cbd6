// Types that the public modules re-export.
import type * as Predicate from "effect/Predicate"

/** What a termination receives after a failed attempt. */
export interface State {
  /** The number of calls so far, including the first. */
  readonly attempts: number
  /** Milliseconds since the run began. */
  readonly elapsed: number
  /** The wait that would come before the next retry, in milliseconds. */
  readonly nextDelay: number
}

/**
 * A function that returns true when the run should stop. It is called between attempts, so it never interrupts one. Use
 * `Policy.deadline` for that.
 */
export type Termination = Predicate.Predicate<State>
