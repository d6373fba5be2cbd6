import type { Step } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import type { Context } from "effect/Context"
import type { Fiber } from "effect/Fiber"
import type { Ended, Reason } from "../../Event.ts"
import { CurrentDefaults, type Defaults } from "../policy/defaults.ts"
import type { Settings } from "../policy/settings.ts"
import type { Outcome, Task } from "./seams.ts"

/** Why a run is over: the tag of its closing event, or the reason of `Exhausted`. */
export type Ending = Exclude<Ended["_tag"], "Exhausted"> | Reason

/** The state of one run. Its size is constant. */
export class Run {
  readonly task: Task
  readonly policy: Settings
  readonly fiber: Fiber<unknown, unknown>
  /** The fiber's context before the run. */
  readonly context: Context<never>
  readonly clock: Clock
  readonly defaults: Defaults
  startedAt: bigint
  attempts = 0
  /** The outcome that was judged last. */
  last: Outcome | undefined
  /** The backoff's state, made at the first failure. */
  step: Step | undefined
  ending: Ending | undefined
  /** Milliseconds of waits that a test has skipped. They count as elapsed, so that time limits are still reached. */
  skipped = 0
  /** The errors of this run's own attempt timeout. One from a nested policy is an ordinary error. */
  timeouts: WeakSet<object> | undefined

  constructor(task: Task, policy: Settings, fiber: Fiber<unknown, unknown>) {
    this.task = task
    this.policy = policy
    this.fiber = fiber
    this.context = fiber.context
    this.clock = fiber.getRef(Clock)
    this.defaults = fiber.getRef(CurrentDefaults)
    this.startedAt = task.startedAt ?? this.clock.monotonicTimeNanosUnsafe()
  }

  /** Milliseconds since the run began. */
  elapsed(): number {
    return Number(this.clock.monotonicTimeNanosUnsafe() - this.startedAt) / 1e6 + this.skipped
  }

  /** The wall time, in milliseconds. */
  now(): number {
    return this.clock.currentTimeMillisUnsafe() + this.skipped
  }
}

/** The error of a failed outcome, or the result of a successful one. */
export const valueOf = (outcome: Outcome | undefined): unknown =>
  outcome?._tag === "Success" ? outcome.value : outcome?.cause.reasons.find((reason) => reason._tag === "Fail")?.error
