import { check, typed } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type { NoInfer } from "effect/Types"
import type { Event } from "./Event.ts"
import {
  CurrentSkipsWaits,
  CurrentSleep,
  CurrentTotal,
  CurrentObserver,
  type Total,
  type TestObserver
} from "./internal/engine/references.ts"
import { totalOf } from "./internal/guards/total.ts"
import { settingsOf } from "./internal/policy/settings.ts"
import type {
  RateLimitedScenario,
  Scenario,
  SimulatedError,
  SimulatedRefusal,
  Simulation
} from "./internal/testing/public.ts"
import { planOf } from "./internal/testing/scenario.ts"
import * as Simulations from "./internal/testing/simulate.ts"
import { onVirtualTime } from "./internal/testing/virtualTime.ts"
import type * as Policy from "./Policy.ts"

/** The input and the result of `simulate`. */
export type {
  Conditions,
  RateLimitedScenario,
  Scenario,
  Second,
  SimulatedError,
  SimulatedRefusal,
  Simulation
} from "./internal/testing/public.ts"

/** The result of `trace`. */
export interface Trace<out A, out E> {
  /** How the effect ended. */
  readonly exit: Exit.Exit<A, E>
  /** The wait before each retry, in milliseconds, including any time in a budget's queue. */
  readonly waits: ReadonlyArray<number>
  /** The events of every run inside the effect, in order. They are recorded whichever monitors the policies have. */
  readonly events: ReadonlyArray<Event>
}

/**
 * Runs an Effect on virtual time, and returns its outcome, waits and events. The clock jumps to the next timer whenever
 * every fiber is waiting, so even long waits take no real time.
 *
 * The clock does not wait for real I/O, so a timeout around a real request fires before the answer arrives. Use
 * `noWaits` for such tests.
 *
 * @example
 * const failing = Effect.fail("down").pipe(Retry.run({ attempts: 4, backoff: Backoff.exponential("1 second") }))
 * const { waits } = await Effect.runPromise(TestRetry.trace(failing)) // [1000, 2000, 4000]
 */
export const trace = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Trace<A, E>, never, R> =>
  Effect.suspend(() => {
    const events: Array<Event> = []
    const waits: Array<number> = []
    const latestWait = new WeakMap<object, number>()
    const observer: TestObserver = {
      onEvent: (run, event) => {
        events.push(event)
        if (event._tag === "Retrying") latestWait.set(run, waits.push(event.delay) - 1)
      },
      waited: (run, millis) => {
        const index = latestWait.get(run)
        if (index !== undefined) waits[index] = (waits[index] ?? 0) + millis
      }
    }
    return Effect.exit(effect).pipe(
      Effect.provideService(CurrentObserver, observer),
      onVirtualTime,
      Effect.map((exit) => ({ exit, events, waits }))
    )
  })

/**
 * A Layer that skips the waits between attempts, including those in a budget's queue. Timeouts and other timers work as
 * usual, so it suits tests with real I/O. Like `noRetries`, it reaches a Promise run only through its `context` option
 * or that of `Retry.within`.
 *
 * A skipped wait still counts as elapsed time, so a run with a time limit makes its usual number of calls.
 *
 * @example
 * Retry.run(fetchUser("42")).pipe(Effect.provide(TestRetry.noWaits))
 */
export const noWaits: Layer.Layer<never> = /* @__PURE__ */ Layer.merge(
  Layer.succeed(CurrentSleep, () => Effect.yieldNow),
  Layer.succeed(CurrentSkipsWaits, true)
)

const noRetryAtAll = (): Total => {
  const none = totalOf(0, undefined)
  none.detached = none
  return none
}

/**
 * A Layer that turns retries off, so that every run makes one attempt. This holds inside `Retry.detached` too. A run
 * that would have retried sends `Exhausted`, with the reason `"total"`.
 */
export const noRetries: Layer.Layer<never> = /* @__PURE__ */ Layer.sync(CurrentTotal, noRetryAtAll)

/**
 * Shows how a policy behaves under load, by playing many runs against a model of a server. It uses virtual time and
 * seeded randomness, so the result is repeatable. Pass an array of policies to model several processes, one for each.
 *
 * Add `rateLimit: { perSecond: 20 }` to the scenario, and the server refuses the calls over that limit with a 429.
 * Other calls fail with a `SimulatedError`, so if your `retryOn` accepts only your own errors, replace it with
 * `Policy.extend`.
 *
 * A budget or a throttle remembers earlier calls, so make a new one for each simulation. An invalid scenario throws,
 * and a simulation that would never end dies with a `RangeError`. It ignores `noWaits`, `noRetries` and any deadline
 * around it.
 *
 * @example
 * const policy = Policy.transient({ attempts: 8 }).pipe(Policy.budget(Budget.adaptive()))
 * const scenario = { runs: 1000, perSecond: 10, outage: { after: "10 seconds", lasting: "1 minute" } } as const
 * const { failed } = await Effect.runPromise(TestRetry.simulate(policy, scenario)) // 0
 */
export const simulate: {
  <X = never, R = never>(
    policy:
      | Policy.Input<SimulatedError | SimulatedRefusal, void, X, R>
      | ReadonlyArray<Policy.Input<SimulatedError | SimulatedRefusal, void, X, R>>,
    scenario: RateLimitedScenario
  ): Effect.Effect<Simulation, never, NoInfer<R>>
  <X = never, R = never>(
    policy: Policy.Input<SimulatedError, void, X, R> | ReadonlyArray<Policy.Input<SimulatedError, void, X, R>>,
    scenario: Scenario & { readonly rateLimit?: undefined }
  ): Effect.Effect<Simulation, never, NoInfer<R>>
} = <X, R>(
  policy: Policy.Input<SimulatedError, void, X, R> | ReadonlyArray<Policy.Input<SimulatedError, void, X, R>>,
  scenario: Scenario
): Effect.Effect<Simulation, never, R> => {
  const policies = [policy].flat().map((each) => settingsOf(each))
  if (policies.length === 0) check.refuse("the policies of TestRetry.simulate", policy, "at least one", RangeError)
  return typed(Simulations.simulate(policies, planOf(scenario)))
}
