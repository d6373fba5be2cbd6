// Types that the public modules re-export.
import type * as Duration from "effect/Duration"

/** A limit on retries that many runs share. Add it to a policy with `Policy.budget`. */
export interface Budget {
  readonly "~reprise/Budget": unknown
}

/**
 * The options of a fixed-rate budget. Within each window it allows `minPerSecond * window + ratio * runs` retries,
 * where `window` is in seconds and `runs` is the number of runs that started in it.
 */
export interface Options {
  /** How many retries each run adds to the budget. Default: 0.2, which is one retry for every 5 runs. */
  readonly ratio?: number | undefined
  /**
   * How many retries a second are allowed even with little traffic. The retries of a whole window can be used at once.
   * A batch that starts all at once earns no more retries later, so raise this if its calls are flaky. Default: 10.
   */
  readonly minPerSecond?: number | undefined
  /** How long a run or a retry stays in the count. Default: 10 seconds. */
  readonly window?: Duration.Input | undefined
  /**
   * If true, a retry counts against the budget only if it fails with another retryable error. A hedged copy always
   * counts. A retry that is interrupted from outside is refunded, so use `Policy.attemptTimeout` if a call can hang.
   * Default: true if there is a `wait`, and otherwise false.
   */
  readonly refund?: boolean | undefined
  /**
   * How long a retry may wait in a queue when the budget has run out. This wait comes after the backoff, and never
   * passes a time limit or a deadline. First attempts and hedged copies never wait. A queued run keeps its last
   * outcome, such as an unread response. With light traffic the budget never runs out, so `attempts` must outlast an
   * outage too. Default: 0, so the retry is refused at once.
   */
  readonly wait?: Duration.Input | undefined
  /** The maximum number of retries in the queue. Further ones are refused at once. Default: 10,000. */
  readonly maxWaiting?: number | undefined
}

/** The options of `adaptive`. */
export interface AdaptiveOptions {
  /**
   * How long a retry may wait in the queue before its run gives up. This wait comes after the backoff, and never passes
   * a time limit or a deadline. Default: 10 minutes.
   */
  readonly wait?: Duration.Input | undefined
  /** The maximum number of retries in the queue. Further ones are refused at once. Default: 100,000. */
  readonly maxWaiting?: number | undefined
}
