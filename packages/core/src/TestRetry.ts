import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type { Event } from "./Event.ts"
import { CurrentSleep, CurrentTotal, CurrentWatcher, type Total } from "./internal/engine/references.ts"
import { onVirtualTime } from "./internal/testing/virtualTime.ts"

/** All that happened in `trace`. */
export interface Trace<out A, out E> {
  /** How the effect ended. */
  readonly exit: Exit.Exit<A, E>
  /** The wait before each retry, in milliseconds. */
  readonly waits: ReadonlyArray<number>
  /** The events of every run inside, in order, whatever their monitors. */
  readonly events: ReadonlyArray<Event>
}

/**
 * Runs an effect at once, on virtual time that jumps to the next timer whenever every fiber is waiting. It does not know
 * of real I/O, so a timeout around a real request fires before the answer comes; use `noWaits` for those.
 */
export const trace = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Trace<A, E>, never, R> =>
  Effect.suspend(() => {
    const events: Array<Event> = []
    return Effect.exit(effect).pipe(
      Effect.provideService(CurrentWatcher, (event) => void events.push(event)),
      onVirtualTime,
      Effect.map((exit) => ({
        exit,
        events,
        waits: events.flatMap((event) => (event._tag === "Retrying" ? [event.delay] : []))
      }))
    )
  })

/**
 * Skips the waits between attempts, and leaves every other timer alone. A skipped wait still counts as elapsed, so a run
 * with a time limit makes its usual number of calls.
 */
export const noWaits: Layer.Layer<never> = /* @__PURE__ */ Layer.succeed(CurrentSleep, () => Effect.yieldNow)

const none: Total = {
  take: () => false,
  giveBack: () => {},
  get detached() {
    return none
  }
}

/** Allows each run one call, under `Retry.detached` too. The reason of `Exhausted` is `"total"`. */
export const noRetries: Layer.Layer<never> = /* @__PURE__ */ Layer.succeed(CurrentTotal, none)
