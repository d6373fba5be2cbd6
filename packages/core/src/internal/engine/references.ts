// How an enclosing effect or Layer reaches the runs inside it.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { constUndefined } from "effect/Function"
import type { Event } from "../../Event.ts"
import type { Enclosing, GuardedRun, TimeLeft, Permits } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"

/** A first attempt. */
export const firstAttempt: Attempt = { number: 1, elapsed: 0, previous: undefined }

/** An attempt, as the code inside it finds it. */
interface Current {
  readonly attempt: Attempt
  /** Where that code reports to the attempt's run. */
  readonly enclosing: Enclosing | undefined
}

/** The attempt that the current effect is part of. */
export const CurrentAttempt = /* @__PURE__ */ Context.Reference<Current>("@reprise/core/CurrentAttempt", {
  defaultValue: () => ({ attempt: firstAttempt, enclosing: undefined })
})

/** Services that show an attempt. */
export const withAttempt = (
  context: Context.Context<never>,
  attempt: Attempt,
  enclosing: Enclosing
): Context.Context<never> => Context.addUnsafe(context, CurrentAttempt.key, { attempt, enclosing })

/**
 * Replaces a service that the fiber has, or a reference. Unlike `Effect.provideService`, it leaves alone what the effect does
 * to its fiber's other services.
 */
export const withService = <I, A>(effect: Work, key: Context.Key<I, A>, value: A): Work =>
  Effect.withFiber((fiber) => {
    const set = (to: A): undefined => {
      fiber.setContext(Context.add(fiber.context, key, to))
    }
    const before = Context.getUnsafe(fiber.context, key)
    set(value)
    return Effect.onExitPrimitive(effect, () => set(before))
  })

const optional = <A>(name: string): Context.Reference<A | undefined> =>
  Context.Reference<A | undefined>(`@reprise/core/${name}`, { defaultValue: constUndefined })

/** The deadlines around an effect. */
export interface Deadlines {
  /** Those that bind a run which begins now. */
  binding(): TimeLeft | undefined
}

/** The enclosing deadlines. */
export const CurrentDeadlines = /* @__PURE__ */ optional<Deadlines>("Deadlines")

/** A limit on the retries of many runs. */
export interface Total {
  readonly take: () => boolean
  readonly giveBack: () => void
  /** Puts the limit in front of a run's other permits. */
  readonly permits: (run: GuardedRun, inner: Permits | undefined) => Permits
  /** The limit that holds even under `Retry.detached`, which only a test sets. */
  detached?: Total | undefined
}

/** The enclosing `Retry.limitTotal`. */
export const CurrentTotal = /* @__PURE__ */ optional<Total>("Total")

/** Takes the place of the clock's sleep between attempts. The wait counts as elapsed, however soon this ends. */
export const CurrentSleep = /* @__PURE__ */ optional<(wait: number) => Work>("Sleep")

/** Whether that skips the wait, so that one in a budget's queue must be skipped too. */
export const CurrentSkipsWaits = /* @__PURE__ */ optional<true>("SkipsWaits")

/** Sees all that runs do, whatever their monitors. `run` only tells them apart. */
export interface TestObserver {
  readonly hear: (run: object, event: Event) => void
  /** Is told of the time that a retry has spent in a budget's queue. */
  readonly waited: (run: object, millis: number) => void
}

/** A test's watcher. */
export const CurrentObserver = /* @__PURE__ */ optional<TestObserver>("TestObserver")

/** Whether a run's timers let the process exit. */
export const CurrentUnref = /* @__PURE__ */ optional<true>("Unref")
