// Types that the public modules hand on.
import type * as Predicate from "effect/Predicate"

/** Where a run stands after a failed attempt. */
export interface State {
  /** Calls so far, the first included. */
  readonly attempts: number
  /** Milliseconds since the run began. */
  readonly elapsed: number
  /** Milliseconds that the run would wait next. */
  readonly nextDelay: number
}

/** Says when to stop: true means stop. It is asked between attempts, so it never interrupts one. */
export type Termination = Predicate.Predicate<State>
