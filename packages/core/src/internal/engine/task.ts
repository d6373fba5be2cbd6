// The interface between a runner and the engine: the runner supplies a `Task`, and drives the `Run` that it gets back.
import type { Eventually, Wait, Work } from "@reprise/schedules/internal"
import type * as Effect from "effect/Effect"
import type { Event, Outcome } from "../../Event.ts"
import type { Monitor } from "../monitors/public.ts"
import type { Defaults } from "../policy/defaults.ts"
import type { AttemptResult, Enclosing, GuardedRun, Permits, Ruling, Timer } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import type { TestObserver } from "./references.ts"
import type { Instant } from "./time.ts"

/** Delivers an event. It never fails, and returns `undefined` if there is nothing to wait for. */
export type Deliver = (event: Event) => Effect.Effect<void> | undefined

/** A runner's hooks. They can inform the decision to retry, and clean up after it, but the engine makes it. */
export interface Task {
  /** Called with the run, before its first attempt. */
  readonly onBegin?: ((run: GuardedRun) => void) | undefined
  /** The name of a run whose policy has none. */
  readonly name?: () => string
  /** Overrides what the budget is told about an outcome. Return `undefined` to go by the policy's ruling. */
  readonly resultOf?: (outcome: Outcome) => AttemptResult | undefined
  /** Says whether the running attempt may be hedged. Default: it may. */
  readonly allowsCopy?: () => Eventually<boolean>
  /** Replaces an outcome with what really happened, as when a timeout came too late to stop a commit. */
  readonly amend?: (outcome: Outcome) => Outcome
  /** Called with every outcome, including those of hedged copies. The ruling that it returns replaces the policy's. */
  readonly overrule?: (ruling: Ruling, outcome: Outcome, run: GuardedRun) => Ruling
  /** Lengthens the wait before a retry or a hedged copy. Returns `undefined` to refuse the retry or copy. */
  readonly extendWait?: (wait: number, run: GuardedRun) => Wait
  /** Runs once a retry is allowed, before the `Retrying` event. The run may still end with this outcome. */
  readonly cleanUp?: () => Work
  /** Frees what an attempt holds, once it can no longer be the run's result. */
  readonly discard?: (attempt: Attempt) => Work
  /** Called with every event. */
  readonly observe?: ((event: Event) => void) | undefined
  /** Intercepts each event on its way to the monitor and the test observer. Call `deliver` to pass it on. */
  readonly relay?: (event: Event, deliver: Deliver) => ReturnType<Deliver>
}

/** Values that a runner can supply if it has them before its run begins. */
export interface Beginning {
  /** When the first attempt began. Default: now. */
  readonly startedAt?: Instant | undefined
  /** The run's link to the runs around it. */
  readonly enclosing: Enclosing
}

/** Who receives a run's events, apart from its task. */
export interface Listeners {
  readonly monitor: Monitor | undefined
  readonly observer: TestObserver | undefined
}

/**
 * A run in progress. A runner drives it like this:
 *
 * 1. Call `startAttempt`, make the attempt, and pass its outcome to `take`.
 * 2. If `end` is still unset, run `pause`.
 * 3. If `end` is still unset, go back to step 1.
 *
 * However the run stops, the runner must call `close`.
 */
export interface Run extends GuardedRun {
  readonly task: Task
  readonly policy: Settings
  readonly defaults: Defaults
  /** Present if anyone receives the run's events. */
  readonly listeners: Listeners | undefined
  /** Present if the policy has an attempt timeout or a deadline. */
  readonly timer: Timer | undefined
  /** Present if a budget or a total limit must allow each retry. */
  readonly permits: Permits | undefined
  /** Decides whether to retry, and then waits or ends the run. Call it in a fiber. It never fails. */
  pause(runner?: { beforeWait(): void }): Work
  /** Releases the run's timer and permits, and sends its last event. `exit` is what the caller gets. */
  close(exit: Outcome): ReturnType<Deliver>
}
