// Types that the public modules hand on.
import type * as Duration from "effect/Duration"

/** An allowance of retries, shared by every policy that is given it with `Policy.budget`. */
export interface Budget {
  readonly "~reprise/Budget": unknown
}

/** A window allows `minPerSecond * window + ratio * runs started` retries. */
export interface Options {
  /** Retries earned by each run. Default: 0.2. */
  readonly ratio?: number | undefined
  /** Retries allowed however few runs there are. A whole window's worth can be spent at once. Default: 10. */
  readonly minPerSecond?: number | undefined
  /** How long runs and retries are remembered. Default: 10 seconds. */
  readonly window?: Duration.Input | undefined
  /**
   * Whether a retry gives its allowance back unless it ends in a failure that is worth another, so that only wasted retries
   * are bounded. A hedged copy never does. Default: true if there is a `wait`.
   */
  readonly refund?: boolean | undefined
  /**
   * How long a retry with no allowance waits in the queue, after its backoff. It never waits past a time limit or a deadline, and
   * first attempts and hedged copies never wait. Default: 0.
   */
  readonly wait?: Duration.Input | undefined
  /** A retry that finds this many in the queue is refused at once. Default: 10,000. */
  readonly maxWaiting?: number | undefined
}

/** The options of `adaptive`. */
export interface AdaptiveOptions {
  /**
   * The longest that a retry waits in the queue, after its backoff. It never waits past a time limit or a deadline.
   * Default: 10 minutes.
   */
  readonly wait?: Duration.Input | undefined
  /** A retry that finds this many in the queue is refused at once. Default: 100,000. */
  readonly maxWaiting?: number | undefined
}
