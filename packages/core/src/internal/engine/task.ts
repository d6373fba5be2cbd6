// What a runner gives the engine, and what it gets back.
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

/** Delivers an event. It never fails, and gives `undefined` if there is nothing to wait for. */
export type Deliver = (event: Event) => Effect.Effect<void> | undefined

/** What is special to a runner. It can inform the decision, and tidy up after it, but never makes it. */
export interface Task {
  /** Is given the run, before its first attempt. */
  readonly onBegin?: ((run: GuardedRun) => void) | undefined
  /** The name of a run whose policy has none. */
  readonly name?: () => string
  /** What an outcome shows of the dependency's health, if not what the policy's ruling suggests. */
  readonly resultOf?: (outcome: Outcome) => AttemptResult | undefined
  /** Says whether the running attempt may be hedged. Default: it may. */
  readonly allowsCopy?: () => Eventually<boolean>
  /** Puts what really happened in place of an outcome, as when a timeout came too late to stop a commit. */
  readonly amend?: (outcome: Outcome) => Outcome
  /** Hears every outcome, those of hedged copies too, and has the last word on what it means. */
  readonly overrule?: (ruling: Ruling, outcome: Outcome, run: GuardedRun) => Ruling
  /** Lengthens a wait, or the silence before a copy, or gives `undefined` to refuse it. */
  readonly extendWait?: (wait: number, run: GuardedRun) => Wait
  /** Runs when a retry has been allowed, before the monitor hears of it. The run may yet end on this outcome. */
  readonly cleanUp?: () => Work
  /** Frees what an attempt holds, once it can no longer be the run's result. */
  readonly discard?: (attempt: Attempt) => Work
  /** Sees every event. */
  readonly observe?: ((event: Event) => void) | undefined
  /** Stands between the engine and whoever else hears an event. */
  readonly relay?: (event: Event, tell: Deliver) => ReturnType<Deliver>
}

/** What a runner may have worked out before its run begins. */
export interface Beginning {
  /** When the first attempt began. Default: now. */
  readonly startedAt?: Instant | undefined
  /** The run's place among those around it. Default: inside the run that its context shows. */
  readonly enclosing?: Enclosing | undefined
}

/** Who hears a run, beside its task. */
export interface Listeners {
  readonly monitor: Monitor | undefined
  readonly observer: TestObserver | undefined
}

/**
 * A run in progress. A runner calls `startAttempt`, makes the attempt, and gives its outcome to `take`. While that leaves
 * `end` unset, it runs `pause` and, unless that has set it, starts over. However it stops, it calls `close`.
 */
export interface Run extends GuardedRun {
  readonly task: Task
  readonly policy: Settings
  readonly defaults: Defaults
  /** Present if anyone gets its events. */
  readonly listeners: Listeners | undefined
  /** Present if the policy has an attempt timeout or a deadline. */
  readonly timer: Timer | undefined
  /** Present if a budget or a total limit must allow each retry. */
  readonly permits: Permits | undefined
  /** Decides on a retry, and waits for it or ends the run. Call it in a fiber. It never fails. */
  pause(): Work
  /** Sends the closing event. `exit` is what the caller gets. */
  close(exit: Outcome): ReturnType<Deliver>
}
