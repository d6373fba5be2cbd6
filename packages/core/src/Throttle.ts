import * as Classifier from "@reprise/schedules/Classifier"
import { check } from "@reprise/schedules/internal"
import type { Options, Throttle } from "./internal/throttle/public.ts"
import { adaptiveThrottle, throttleFor } from "./internal/throttle/throttle.ts"

/** The type of a throttle, and the options for making one. */
export type { Options, Throttle } from "./internal/throttle/public.ts"

/**
 * Makes a throttle that finds a service's rate limit by itself, so you have no rate to choose. Once a call is refused,
 * every attempt waits in one queue, first attempts too, and they go out at the pace that the service accepts.
 *
 * Make one throttle for each service, and share it between all the calls to it. If you know the limit, Effect's
 * `RateLimiter` avoids refusals altogether.
 *
 * It records these metrics, which have the label `name` and need no monitor:
 *
 * - `reprise_throttle_waiting`: a gauge of the runs in its queue.
 * - `reprise_throttle_wait_milliseconds`: a histogram of the time that they spent there.
 * - `reprise_throttle_rate`: a gauge of the calls a second that it allows, or 0 for no limit.
 *
 * @example
 * const policy = Policy.transient({ attempts: 8 }).pipe(Policy.throttle(Throttle.adaptive()))
 */
export const adaptive = (options: Options = {}): Throttle => {
  const known = ["wait", "maxWaiting", "when"]
  const given = check.options("Throttle.adaptive", options, known)
  const { wait = "5 minutes", maxWaiting = 100_000, when = Classifier.throttled } = given
  return adaptiveThrottle({
    wait: check.bound("wait", wait),
    maxWaiting: check.count("maxWaiting", maxWaiting, 0),
    when: check.func("when", when)
  })
}

/**
 * Returns a separate throttle for one key, such as a tenant or a model. It has the same options as `throttle`, and calls
 * with the same key share it. Idle keys are forgotten, so you can use any number of them.
 *
 * `HttpRetry` keeps origins apart without this.
 *
 * @example
 * const throttle = Throttle.adaptive()
 * const policyFor = (tenant: string) =>
 *   Policy.transient({ attempts: 8 }).pipe(Policy.throttle(Throttle.forKey(throttle, tenant)))
 */
export const forKey = (throttle: Throttle, key: string): Throttle => throttleFor(throttle, check.string("key", key))
