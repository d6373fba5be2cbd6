// Types that the public modules re-export.
import type * as Duration from "effect/Duration"
import type { Predicate } from "effect/Predicate"

/** Paces the calls that many runs make to one rate-limited service. Add it to a policy with `Policy.throttle`. */
export interface Throttle {
  readonly "~reprise/Throttle": unknown
}

/** The options of `adaptive`. */
export interface Options {
  /**
   * How long the service may go without accepting any call before the waiting runs give up. While it accepts calls, a
   * run waits for as long as its turn takes, so use `Policy.deadline` to limit one run. Default: 5 minutes.
   */
  readonly wait?: Duration.Input | undefined
  /** The maximum number of runs in the queue. Further ones give up at once. Default: 100,000. */
  readonly maxWaiting?: number | undefined
  /**
   * Says whether an error, or a result that the policy rejects, is a refusal for a rate limit. It does not change what
   * is retried. Default: `Classifier.throttled`.
   */
  readonly when?: Predicate<unknown> | undefined
}
