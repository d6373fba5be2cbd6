// A run's state, and the methods that change it. Other modules see it only through the read-only `Run` interface.
import { andThen, planOf, type Step, toEffect, type Wait, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome, Reason } from "../../Event.ts"
import { backoffOf, CurrentDefaults, type Defaults } from "../policy/defaults.ts"
import type { Enclosing, End, Ending, Permits, Timer, TimeLeft } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { decide, decideCopy } from "./decision.ts"
import { enclose, enclosingOf, noteGiveUp, startWrite, type WriteReport } from "./enclosing.ts"
import { listenersOf, sendClosing } from "./events.ts"
import { isWrite, judge, resultOf, wantsRetry } from "./judge.ts"
import { CurrentDeadlines, CurrentSleep, CurrentTotal, firstAttempt } from "./references.ts"
import type { Listeners, Beginning, Run, Task, Deliver } from "./task.ts"
import { type Instant, instant, since } from "./time.ts"

/** Begins a run. Its memory use does not grow with the number of attempts. */
export const begin = (task: Task, policy: Settings, context: Context.Context<never>, beginning?: Beginning): Run =>
  new State(task, policy, context, beginning)

const nearer = (a: TimeLeft | undefined, b: TimeLeft | undefined): TimeLeft | undefined =>
  a && b ? (run) => Math.min(a(run), b(run)) : (a ?? b)

class State implements Run {
  readonly task: Task
  readonly policy: Settings
  readonly context: Context.Context<never>
  readonly clock: Clock
  readonly enclosing: Enclosing
  readonly defaults: Defaults
  readonly listeners: Listeners | undefined
  readonly timer: Timer | undefined
  readonly timeLeft: TimeLeft | undefined
  readonly permits: Permits | undefined
  calls = 0
  attempts = 0
  skipped = 0
  latest: Outcome | undefined
  end: End | undefined

  readonly #startedAt: Instant
  /** The run's `age()` at its last restart. */
  #restartedAt = 0
  /** The run's `age()` at which the last wait was due to end. */
  #dueAt = 0
  /** The attempt that gave `latest`. */
  #latestAttempt = firstAttempt
  /** Whether `latest` asked for a silent retry. */
  #silent = false
  /** The backoff's state. It is created when the first wait is needed. */
  #step: Step | undefined
  /** Set if the policy says that the running attempt is a write. */
  #write: WriteReport | undefined

  constructor(task: Task, policy: Settings, context: Context.Context<never>, beginning: Beginning | undefined) {
    this.task = task
    this.policy = policy
    this.context = context
    this.clock = Context.get(context, Clock)
    this.enclosing = beginning?.enclosing ?? enclose(enclosingOf(context))
    this.defaults = Context.get(context, CurrentDefaults)
    this.listeners = listenersOf(task, policy.monitor ?? this.defaults.monitor, context)
    this.#startedAt = beginning?.startedAt ?? instant(this.clock)
    const { guards } = policy
    const outer = nearer(Context.get(context, CurrentDeadlines)?.binding(), this.enclosing.requestTime)
    this.timer = (guards.deadline ?? guards.attemptTimeout)?.start(this, guards, outer)
    this.timeLeft = this.timer?.timeLeft ?? outer
    const fromBudget = guards.budget?.permits(this)
    const withinTotal = Context.get(context, CurrentTotal)?.permits(this, fromBudget) ?? fromBudget
    this.permits = guards.stop?.permits(this, withinTotal) ?? withinTotal
    task.onBegin?.(this)
  }

  name(): string | undefined {
    return this.policy.name ?? this.task.name?.()
  }

  age(): number {
    return since(this.clock, this.#startedAt) + this.skipped
  }

  elapsed(): number {
    return this.age() - this.#restartedAt
  }

  now(): number {
    return this.clock.currentTimeMillisUnsafe() + this.skipped
  }

  advanceTo(age: number): number {
    const shown = this.age()
    // A difference of less than a nanosecond is floating-point rounding, not skipped time.
    if (age - shown < 1e-6) return shown
    this.skipped += age - shown
    return age
  }

  restart(): void {
    this.attempts = 1
    this.#restartedAt = this.age()
    this.#step = undefined
  }

  startAttempt(): Attempt {
    if (this.calls > 0) this.enclosing.cutWrite = 0
    if (isWrite(this)) {
      this.#write = startWrite(this.enclosing.outer, this.enclosing.isPromise)
      this.#write.send()
    }
    this.attempts++
    if (++this.calls === 1) return firstAttempt
    const elapsed = this.advanceTo(this.#dueAt) - this.#restartedAt
    return { number: this.attempts, elapsed, previous: this.latest }
  }

  take(attempt: Attempt, given: Outcome): void {
    this.latest = given
    this.#latestAttempt = attempt
    try {
      const outcome = (this.latest = this.task.amend?.(given) ?? given)
      const judged = judge(this, outcome)
      const ruling = this.task.overrule?.(judged, outcome, this) ?? judged
      this.#silent = ruling === "retrySilently"
      if (wantsRetry(ruling)) this.#write?.end(false)
      else this.#finish(ruling)
      this.permits?.finish(attempt, this.task.resultOf?.(outcome) ?? resultOf(this, judged, outcome))
    } catch (defect) {
      this.#fail(Cause.die(defect))
    }
  }

  pause(runner?: { beforeWait(): void }): Work {
    try {
      const answer = decide(this, this.#backoff(), this.#silent)
      if (typeof answer !== "object") return this.#act(answer, runner)
      return Effect.matchCauseEffect(this.timer?.decision(answer) ?? answer, {
        onSuccess: (ready) => this.#act(ready, runner),
        onFailure: (cause) => this.#fail(cause)
      })
    } catch (defect) {
      return this.#fail(Cause.die(defect))
    }
  }

  permitCopy(): Work<boolean> {
    const decided = Effect.suspend(() => toEffect(decideCopy(this, () => this.#backoff())))
    const permitted = Effect.map(this.#guarded(decided), (isPermitted = false) => {
      if (!isPermitted) this.permits?.cancel()
      return isPermitted
    })
    return toEffect(andThen(this.task.allowsCopy?.() ?? true, (isAllowed) => isAllowed && permitted))
  }

  extendWait(wait: number): Wait {
    return this.task.extendWait ? this.task.extendWait(wait, this) : wait
  }

  discard(attempt: Attempt): Work {
    return this.task.discard ? this.#guarded(this.task.discard(attempt)) : Effect.void
  }

  close(exit: Outcome): ReturnType<Deliver> {
    this.timer?.callOff()
    this.permits?.finish(undefined, "abandoned")
    // An interruption can arrive after the run's ending was decided, and then it replaces that ending.
    if (!this.end || (exit._tag === "Failure" && Cause.hasInterruptsOnly(exit.cause))) {
      this.end = { ending: "Cancelled", result: exit, shown: exit }
    }
    this.#write?.end(this.end.ending === "Cancelled")
    if (this.calls > 1 && this.end.ending !== "Succeeded") noteGiveUp(this.enclosing.outer)
    this.enclosing.outer = undefined
    return sendClosing(this, this.end)
  }

  #backoff(): Step {
    return (this.#step ??= planOf(backoffOf(this.policy, this.defaults)).start())
  }

  /** Acts on the result of `decide`: waits for the retry, or ends the run. */
  #act(answer: number | Ending, runner: { beforeWait(): void } | undefined): Work {
    if (typeof answer !== "number") return this.#finish(answer)
    runner?.beforeWait()
    const uncertain = this.permits?.wait(() => this.#sleepUntilDue(answer))
    if (uncertain) {
      // The retry can still be refused, and the run would then return its latest outcome. So discard that only later.
      const act = (refusal: Reason | undefined): Work =>
        refusal ? this.#refuse(refusal) : this.discard(this.#latestAttempt)
      return this.#guarded(Effect.flatMap(uncertain, act))
    }
    if (!this.task.discard) return this.#sleep(answer)
    return Effect.flatMap(this.discard(this.#latestAttempt), () => (this.end ? Effect.void : this.#sleep(answer)))
  }

  #sleep(wait: number): Work {
    this.#dueAt = this.age() + wait
    const sleep = Context.get(this.context, CurrentSleep)?.(wait) ?? this.clock.sleep(Duration.millis(wait))
    const { timer } = this
    if (!timer) return sleep
    // If the thread was blocked, the sleep can end after the deadline has passed.
    return Effect.flatMap(sleep, () => {
      const overdue = timer.overdue()
      return overdue ? this.#finish("deadline", overdue) : Effect.void
    })
  }

  #sleepUntilDue(wait: number): Work<Reason | undefined> {
    return Effect.map(this.#sleep(wait), () => {
      this.advanceTo(this.#dueAt)
      return this.end && "deadline"
    })
  }

  #refuse(reason: Reason): Work {
    return this.end ? Effect.void : this.#finish(reason)
  }

  #finish(ending: Ending, result: Outcome = this.latest ?? Exit.interrupt(), shown = result): Work<undefined> {
    this.permits?.cancel()
    this.end = { ending, result, shown }
    return Effect.undefined
  }

  /** Runs code on the policy's behalf, and ends the run if that code fails. */
  #guarded<A>(work: Work<A>): Work<A | undefined> {
    return Effect.catchCause(work, (cause) => this.#fail(cause))
  }

  /** Ends the run because a part of the policy threw or failed. The cause includes the attempt's own failure too. */
  #fail(cause: Cause.Cause<unknown>): Work<undefined> {
    if (Cause.hasInterruptsOnly(cause)) return this.#finish("Cancelled", Exit.failCause(cause))
    const judged = this.latest?._tag === "Failure" ? this.latest.cause.reasons : []
    const result = Exit.failCause(Cause.fromReasons([...cause.reasons, ...judged]))
    // An event's type does not allow the policy's own typed error, so in that case it shows the attempt's outcome.
    return this.#finish("Fatal", result, Cause.hasFails(cause) ? this.latest : result)
  }
}
