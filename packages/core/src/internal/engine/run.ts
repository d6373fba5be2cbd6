// The state of a run. It does not grow with the number of attempts. The functions in `steps.ts` move it forward.
import { planOf, type Step } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Event, Outcome } from "../../Event.ts"
import { backoffOf, CurrentDefaults, type Defaults } from "../policy/defaults.ts"
import type { Permits } from "../policy/permits.ts"
import type { Settings } from "../policy/settings.ts"
import type { TimeLeft, Timer } from "../policy/timer.ts"
import { uninterruptedFiber } from "../writes/interruption.ts"
import { firstAttempt } from "./attemptContext.ts"
import type { Link } from "./link.ts"
import type { Ending, Task } from "./task.ts"
import { type Instant, instant, since } from "./time.ts"

/** Receives an event. It never fails, and returns `undefined` if there is nothing to wait for. */
export type Listener = (event: Event) => Effect.Effect<void> | undefined

/** How a run has ended. */
export interface End {
  readonly ending: Ending
  /** What the run gives its caller. */
  readonly result: Outcome
  /** The outcome that the run's last event reports. */
  readonly shown: Outcome
}

const noPermits: ReadonlyArray<Permits> = []

/** One piece of work with all its attempts. */
export class Run {
  readonly task: Task
  readonly policy: Settings
  /** The services that the run began with. */
  readonly context: Context.Context<never>
  readonly clock: Clock
  readonly defaults: Defaults
  /** Joins the run to those around it and inside it. Under `repeatWrites: false`, each attempt has its own. */
  link: Link
  /** The fiber that waits for the run, if an interruption could still cut that wait short. */
  caller = uninterruptedFiber()
  /** Whether failures are judged as if the writes inside the run were reads. */
  repeatsWrites: boolean

  /** Unset if nobody receives the events, which are then never built. */
  listener: Listener | undefined
  /** Set if the policy has an attempt timeout or a deadline. */
  timer: Timer | undefined
  /** Set if any deadline applies to the run. */
  timeLeft: TimeLeft | undefined
  /** The guards that may refuse or delay attempts, in the order in which they are asked. */
  permits = noPermits

  /** The number of calls so far. */
  calls = 0
  /** The number of calls since the last restart. The limits are checked against this. */
  attempts = 0
  /** The latest outcome, and the attempt that gave it. */
  latest: Outcome | undefined
  latestAttempt = firstAttempt
  /** Whether `latest` asked for a silent retry. */
  silent = false
  /** Set if the policy says that the running attempt is a write. */
  write: { refuse(): void; end(wasInterrupted: boolean): void } | undefined
  /** Gives back the permits for the next attempt. Unset when that attempt starts. */
  giveBack: (() => void) | undefined
  /** Set once the run has ended. */
  end: End | undefined

  /** The `age()` at which the last wait was due to end. */
  dueAt = 0
  /** Milliseconds that count as passed although the clock did not move, as when a test skips a wait. */
  skipped = 0
  readonly #startedAt: Instant
  #restartedAt = 0
  #backoff: Step | undefined

  constructor(task: Task, policy: Settings, context: Context.Context<never>, link: Link, startedAt?: Instant) {
    this.task = task
    this.policy = policy
    this.context = context
    this.clock = Context.get(context, Clock)
    this.defaults = Context.get(context, CurrentDefaults)
    this.link = link
    this.repeatsWrites = policy.repeatWrites === true
    this.#startedAt = startedAt ?? instant(this.clock)
  }

  /** What events and metrics call the run. */
  name(): string | undefined {
    return this.policy.name ?? this.task.name?.()
  }

  /** Gives the wait after each failure. Its state is created when it is first needed. */
  backoff(): Step {
    return (this.#backoff ??= planOf(backoffOf(this.policy, this.defaults)).start())
  }

  /** Registers a permit for the next attempt. `giveBack` is called if that attempt is refused after all. */
  ifUnused(giveBack: () => void): void {
    const earlier = this.giveBack
    this.giveBack = () => {
      earlier?.()
      giveBack()
    }
  }

  /** Resets the limits and the backoff, so that the current attempt counts as the first. */
  restart(): void {
    this.attempts = 1
    this.#restartedAt = this.age()
    this.#backoff = undefined
  }

  /** Milliseconds since the run began. */
  age(): number {
    return since(this.clock, this.#startedAt) + this.skipped
  }

  /** Milliseconds since the last restart. The limits are checked against this. */
  elapsed(age = this.age()): number {
    return age - this.#restartedAt
  }

  /** The time of day, for schedules and for dates in headers. */
  now(): number {
    return this.clock.currentTimeMillisUnsafe() + this.skipped
  }

  /** Makes `age()` at least this much, and returns it. A fake timer or a skipped wait does not move the clock. */
  advanceTo(age: number): number {
    const shown = this.age()
    // A difference of less than a nanosecond is floating-point rounding, not skipped time.
    if (age - shown < 1e-6) return shown
    this.skipped += age - shown
    return age
  }
}
