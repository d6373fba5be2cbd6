// The attempt timeout and the deadline. A run never starts a wait that would pass its deadline, so only running work
// needs a timer, and one class serves both limits.
import { formatMillis, typed, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { constVoid } from "effect/Function"
import { AttemptTimeoutError, DeadlineExceededError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { CurrentDeadlines } from "../engine/references.ts"
import type { Run } from "../engine/run.ts"
import { valueOf } from "../engine/task.ts"
import type { TimeLimit } from "../policy/guards.ts"
import type { TimeLeft, Timer } from "../policy/timer.ts"
import { recordsAround } from "../writes/write.ts"
import { alarm, runAlarm } from "./alarm.ts"
import { supervise, type Supervision } from "./supervise.ts"

const timer = (run: Run, outer: TimeLeft | undefined): Timer => new RunTimer(run, outer)

/** Interrupts an attempt that takes longer than `millis`. */
export const attemptTimeout = (millis: number, retry: boolean | undefined): TimeLimit => ({
  text: `attempt timeout ${formatMillis(millis)}${retry === false ? ", not retried" : ""}`,
  retry,
  millis,
  timer
})

/** Interrupts a run after `millis`. Until then, every run inside it can see how much time is left. */
export const deadline = (millis: number): TimeLimit => ({ text: `deadline ${formatMillis(millis)}`, millis, timer })

type Cancel = () => void

class RunTimer implements Timer {
  readonly timeLeft: TimeLeft | undefined
  firedAt = 0
  readonly #run: Run
  readonly #timeout: number
  readonly #deadline: number
  /** Whether the run has ended or is being interrupted from outside. */
  #isCalledOff = false
  /** Whether the deadline's alarm has fired. */
  #hasFired = false
  /**
   * Cancels the deadline's alarm. The alarm stays set between attempts, as fake timers may fire it without moving the
   * clock.
   */
  #cancelDeadline: Cancel | undefined
  /** Callbacks that interrupt the work now running, for when the deadline passes. */
  #running: Set<() => void> | undefined
  #ifIdle: ((outcome: Outcome) => void) | undefined
  /** Milliseconds already spent waiting for a stream's next element, in pulls that the consumer interrupted. */
  #silence = 0
  /** The errors that this timer has created, each with the limit that it reports. */
  #errors: WeakMap<object, "timeout" | "deadline"> | undefined

  constructor(run: Run, outer: TimeLeft | undefined) {
    const { guards } = run.policy
    this.#run = run
    this.#timeout = guards.attemptTimeout?.millis ?? Infinity
    this.#deadline = guards.deadline?.millis ?? Infinity
    this.timeLeft = guards.deadline ? this.#within(outer) : outer
  }

  /** Leaves out this deadline once it has passed or the run is interrupted, so that cleanup code can still retry. */
  binding(): TimeLeft | undefined {
    const outer = Context.get(this.#run.context, CurrentDeadlines)?.binding()
    return this.#isCalledOff || this.#isOverdue() ? outer : this.#within(outer)
  }

  arm(ring: (error: unknown) => void): Cancel {
    return this.#setAlarm(this.#timeout, ring)
  }

  /**
   * Like `arm`, for an Effect. A COMMIT cannot be cancelled, so the timeout first waits for the answer to any that is
   * in flight. The work may then finish by itself.
   */
  #armEffect(timeout: number, ring: (outcome: Outcome) => void): Cancel {
    const { clock, context, link, repeatsWrites } = this.#run
    let isCancelled = false
    const cut = (error: unknown): void => {
      const commits = [...(link.writes?.pending ?? [])].filter((write) => write.holdsUp(link))
      if (commits.length === 0 || repeatsWrites) return ring(Exit.fail(error))
      // Wait only for the COMMITs in flight now. With many concurrent transactions, there would always be another.
      let left = commits.length
      const cutLate = (): void => {
        if (isCancelled) return
        for (const record of recordsAround(link)) record.noteCut(clock)
        ring(Exit.fail(error))
      }
      for (const { onEnd } of commits) {
        onEnd.push(() => --left === 0 && Effect.runForkWith(context)(Effect.map(Effect.yieldNow, cutLate)))
      }
    }
    const cancel = this.#setAlarm(timeout, cut)
    return () => {
      isCancelled = true
      cancel()
    }
  }

  #setAlarm(timeout: number, ring: (error: unknown) => void): Cancel {
    const run = this.#run
    const age = run.age()
    if (this.#deadline - age <= timeout) return this.#atDeadline(() => ring(this.#exceeded()))
    if (timeout === Infinity) return constVoid
    const cancel = runAlarm(run, timeout, () => ring(this.#timedOut()), age)
    // If the deadline's alarm is already set, register this work with it, so that it does not take the run to be idle.
    if (!this.#cancelDeadline) return cancel
    const leave = this.#atDeadline(() => ring(this.#exceeded()))
    return () => {
      cancel()
      leave()
    }
  }

  attempt(work: Work): Work<Outcome> {
    const keepsChildren = this.#run.policy.guards.deadline?.keepsChildren === true
    return this.#supervise(work, keepsChildren, (ring) => this.#armEffect(this.#timeout, ring))
  }

  pull(work: Work): Work<Outcome> {
    const overdue = this.overdue()
    if (overdue) return Effect.succeed(overdue)
    const silence = this.#silence
    this.#silence = 0
    return this.#supervise(work, true, (ring) => {
      const silentSince = this.#run.age() - silence
      const cancel = this.#armEffect(this.#timeout - silence, ring)
      return () => {
        this.#silence = this.#isCalledOff ? this.#run.age() - silentSince : 0
        cancel()
      }
    })
  }

  decision<A>(work: Work<A>): Work<A | "deadline"> {
    if (this.#deadline === Infinity) return work
    const outcome = this.#supervise(work, true, (ring) => this.#atDeadline(() => ring(Exit.succeed("deadline"))))
    // The cast is safe because the outcome is either that of `work` or the ending "deadline".
    return typed(Effect.flatten(outcome))
  }

  overdue(): Outcome | undefined {
    return this.#isOverdue() ? Exit.fail(this.#exceeded()) : undefined
  }

  limitOf(error: unknown): "timeout" | "deadline" | undefined {
    return this.#errors?.get(Object(error))
  }

  ifIdleAtDeadline(f: (outcome: Outcome) => void): void {
    this.#ifIdle = f
    if (this.#deadline < Infinity) this.#setDeadline()
  }

  callOff(): void {
    this.#isCalledOff = true
    this.#cancelDeadline?.()
  }

  #within(outer: TimeLeft | undefined): TimeLeft {
    return (asker) => {
      const run = this.#run
      // Add the waits that a nested run has skipped, because this run's age does not include them.
      const used = run.age() + (asker === run ? 0 : asker.skipped)
      // A fiber forked inside can outlive the run, so the deadline stops applying once the run has ended.
      return Math.min(run.end ? Infinity : this.#deadline - used, outer?.(asker) ?? Infinity)
    }
  }

  #isOverdue(): boolean {
    return this.#hasFired || (this.#deadline < Infinity && this.#run.age() >= this.#deadline)
  }

  #supervise(work: Work, keepsChildren: boolean, arm: Supervision["arm"]): Work<Outcome> {
    // A stream can be pulled again after an interruption.
    this.#isCalledOff = false
    const bound = Effect.updateContext(work, (context: Context.Context<never>) => {
      this.#run.link.fiberId = Fiber.getCurrent()?.id
      return this.#deadline < Infinity ? Context.add(context, CurrentDeadlines, this) : context
    })
    return supervise(bound, { arm, keepsChildren, interrupting: () => (this.#isCalledOff = true) })
  }

  #atDeadline(cut: () => void): Cancel {
    if (this.#deadline === Infinity) return constVoid
    if (this.#hasFired) return alarm(this.#run, 0, cut)
    const running = (this.#running ??= new Set())
    running.add(cut)
    this.#setDeadline()
    return () => void running.delete(cut)
  }

  #setDeadline(): void {
    const run = this.#run
    this.#cancelDeadline ??= alarm(run, this.#deadline - run.age(), () => {
      run.advanceTo(this.#deadline)
      this.#hasFired = true
      if (!this.#running?.size) this.#ifIdle?.(Exit.fail(this.#exceeded()))
      for (const cut of this.#running ?? []) cut()
    })
  }

  #timedOut(): AttemptTimeoutError {
    const timeout = this.#timeout
    const error = new AttemptTimeoutError({ message: `no answer in ${formatMillis(timeout)}`, timeout })
    return this.#own("timeout", error)
  }

  #exceeded(): DeadlineExceededError {
    const message = `not done in ${formatMillis(this.#deadline)}`
    const cause = valueOf(this.#run.latest)
    return this.#own("deadline", new DeadlineExceededError({ message, deadline: this.#deadline, cause }))
  }

  #own<E extends object>(limit: "timeout" | "deadline", error: E): E {
    this.firedAt = this.#run.age()
    this.#errors ??= new WeakMap()
    this.#errors.set(error, limit)
    return error
  }
}
