import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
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
import { onVirtualTime } from "./internal/testing/virtualTime.ts"

/** All that happened in `trace`. */
export interface Trace<out A, out E> {
  /** How the effect ended. */
  readonly exit: Exit.Exit<A, E>
  /** The wait before each retry, in milliseconds, with any time in a budget's queue. */
  readonly waits: ReadonlyArray<number>
  /** The events of every run inside, in order, whatever their monitors. */
  readonly events: ReadonlyArray<Event>
}

/**
 * Runs an effect at once, on virtual time that jumps to the next timer whenever every fiber is waiting. It does not know
 * of real I/O, so a timeout around a real request fires before the answer comes; use `noWaits` for those.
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
      hear: (run, event) => {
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
 * Skips the waits between attempts, those in a budget's queue too, and leaves every other timer alone. A skipped wait still counts as elapsed, so a run
 * with a time limit makes its usual number of calls.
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

/** Allows each run one call, under `Retry.detached` too. The reason of `Exhausted` is `"total"`. */
export const noRetries: Layer.Layer<never> = /* @__PURE__ */ Layer.sync(CurrentTotal, noRetryAtAll)
