// The context references through which an enclosing effect or Layer configures the runs inside it.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { constUndefined } from "effect/Function"
import type { Event } from "../../Event.ts"
import type { Enclosing, GuardedRun, TimeLeft, Permits } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"

/** The first attempt of any run. It is always the same, so all runs share this object. */
export const firstAttempt: Attempt = { number: 1, elapsed: 0, previous: undefined }

/** What the code inside an attempt can read from its context. */
interface Current {
  readonly attempt: Attempt
  /** The record through which that code reports to the attempt's run. */
  readonly enclosing: Enclosing | undefined
}

/** The attempt that the current effect is part of. */
export const CurrentAttempt = /* @__PURE__ */ Context.Reference<Current>("@reprise/core/CurrentAttempt", {
  defaultValue: () => ({ attempt: firstAttempt, enclosing: undefined })
})

/** Returns the context with `attempt` as the current attempt. */
export const withAttempt = (
  context: Context.Context<never>,
  attempt: Attempt,
  enclosing: Enclosing
): Context.Context<never> => Context.addUnsafe(context, CurrentAttempt.key, { attempt, enclosing })

/**
 * Runs an effect with one existing service or reference replaced. Afterwards it restores only that one, whereas
 * `Effect.provideService` would also undo the effect's changes to the fiber's other services.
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
  /** The time left under the deadlines that apply to a run which begins now, if any do. */
  binding(): TimeLeft | undefined
}

/** The enclosing deadlines. */
export const CurrentDeadlines = /* @__PURE__ */ optional<Deadlines>("Deadlines")

/** A limit on the total number of retries that several runs make. */
export interface Total {
  readonly take: () => boolean
  readonly giveBack: () => void
  /** Wraps a run's other permits, so that this limit is checked first. */
  readonly permits: (run: GuardedRun, inner: Permits | undefined) => Permits
  /** A limit that applies even inside `Retry.detached`. Only `TestRetry` sets it. */
  detached?: Total | undefined
}

/** The enclosing `Retry.limitTotal`. */
export const CurrentTotal = /* @__PURE__ */ optional<Total>("Total")

/** Replaces the clock's sleep between attempts. The full wait counts as elapsed, even if this returns sooner. */
export const CurrentSleep = /* @__PURE__ */ optional<(wait: number) => Work>("Sleep")

/** Set when `CurrentSleep` skips waits, so that waits in a budget's queue are skipped too. */
export const CurrentSkipsWaits = /* @__PURE__ */ optional<true>("SkipsWaits")

/** Lets a test record what every run does, whatever its monitor. `run` serves only to tell the runs apart. */
export interface TestObserver {
  readonly onEvent: (run: object, event: Event) => void
  /** Called with the time that a retry has spent in a budget's queue. */
  readonly waited: (run: object, millis: number) => void
}

/** The observer that a test has installed, if any. */
export const CurrentObserver = /* @__PURE__ */ optional<TestObserver>("TestObserver")

/** Whether a run's timers let the process exit. */
export const CurrentUnref = /* @__PURE__ */ optional<true>("Unref")
