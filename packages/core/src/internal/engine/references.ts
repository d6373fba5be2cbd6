// The context references through which an enclosing effect or Layer configures the runs inside it.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { constUndefined } from "effect/Function"
import type { Event } from "../../Event.ts"
import type { PermitGuard } from "../policy/guards.ts"
import type { TimeLeft } from "../policy/timer.ts"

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

/** The enclosing deadlines. `binding` gives the time left under those that apply to a run which begins now. */
export const CurrentDeadlines = /* @__PURE__ */ optional<{ binding(): TimeLeft | undefined }>("Deadlines")

/** A limit on the total number of retries that several runs make. */
export interface Total extends Pick<PermitGuard, "permits"> {
  readonly take: () => boolean
  readonly giveBack: () => void
  /** A limit that applies even inside `Retry.detached`. Only `TestRetry` sets it. */
  detached?: Total | undefined
}

/** The enclosing `Retry.limitTotal`. */
export const CurrentTotal = /* @__PURE__ */ optional<Total>("Total")

/** Replaces the clock's sleep between attempts. The full wait counts as elapsed, even if this returns sooner. */
export const CurrentSleep = /* @__PURE__ */ optional<(wait: number) => Work>("Sleep")

/** Set when `CurrentSleep` skips waits, so that waits in a queue are skipped too. */
export const CurrentSkipsWaits = /* @__PURE__ */ optional<true>("SkipsWaits")

/** Lets a test record what every run does, whatever its monitor. `run` serves only to tell the runs apart. */
export interface TestObserver {
  readonly onEvent: (run: object, event: Event) => void
  /** Called with the time that a retry has spent in a queue. */
  readonly waited: (run: object, millis: number) => void
}

/** The observer that a test has installed, if any. */
export const CurrentObserver = /* @__PURE__ */ optional<TestObserver>("TestObserver")

/** Whether a run's timers let the process exit. */
export const CurrentUnref = /* @__PURE__ */ optional<true>("Unref")
