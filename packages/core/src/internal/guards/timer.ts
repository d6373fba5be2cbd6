// The attempt timeout and the deadline. A run never waits past its deadline, so only work needs a timer, and one serves both.
import { formatMillis, typed, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { AttemptTimeoutError, DeadlineExceededError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { valueOf } from "../engine/outcome.ts"
import { CurrentDeadlines, type Deadlines } from "../engine/references.ts"
import type { Ending, GuardedRun, Guards, Ruling, TimeLimit, Timer, TooLate } from "../policy/guards.ts"
import { alarm } from "./alarm.ts"
import { supervise, type Supervision } from "./supervise.ts"

const start: TimeLimit["start"] = (run, guards, outer) => new RunTimer(run, guards, outer)

/** Cuts short an attempt that takes longer than `millis`. */
export const attemptTimeout = (millis: number): TimeLimit => ({
  text: `attempt timeout ${formatMillis(millis)}`,
  millis,
  start
})

/** Cuts short a run after `millis`, and until then tells every run inside how long is left. */
export const deadline = (millis: number): TimeLimit => ({ text: `deadline ${formatMillis(millis)}`, millis, start })

class RunTimer implements Timer, Deadlines {
  readonly tooLate: TooLate | undefined
  readonly #run: GuardedRun
  readonly #timeout: number
  readonly #deadline: number
  /** Whether the run is being interrupted from outside. */
  #interrupted = false
  /** Whether the deadline's alarm has rung. */
  #fired = false
  /** The errors that this timer has made. */
  #rulings: WeakMap<object, Ruling> | undefined

  constructor(run: GuardedRun, guards: Guards, outer: TooLate | undefined) {
    this.#run = run
    this.#timeout = guards.attemptTimeout?.millis ?? Infinity
    this.#deadline = guards.deadline?.millis ?? Infinity
    this.tooLate = guards.deadline ? this.#within(outer) : outer
  }

  /** Cleanup that begins because the time is up, or the run is called off, must still be able to retry. */
  binding(): TooLate | undefined {
    const outer = Context.get(this.#run.context, CurrentDeadlines)?.binding()
    return this.#interrupted || this.#isOverdue() ? outer : this.#within(outer)
  }

  arm(ring: (error: unknown) => void): () => void {
    return this.#arm(this.#timeout, (isDeadline) => ring(isDeadline ? this.#exceeded() : this.#timedOut()))
  }

  attempt(work: Work): Work<Outcome> {
    return this.#supervise(work, false, (ring) => this.arm((error) => ring(Exit.fail(error))))
  }

  pull(work: Work): Work<Outcome> {
    // No timer runs while the consumer is busy.
    if (this.#isOverdue()) return Effect.succeed(Exit.fail(this.#exceeded()))
    return this.#supervise(work, true, (ring) => this.arm((error) => ring(Exit.fail(error))))
  }

  decision(work: Work<number | Ending>): Work<number | Ending> {
    if (this.#deadline === Infinity) return work
    const outcome = this.#supervise(work, true, (ring) => this.#arm(Infinity, () => ring(Exit.succeed("deadline"))))
    return typed(Effect.flatten(outcome))
  }

  rulingOn(error: unknown): Ruling | undefined {
    return this.#rulings?.get(Object(error))
  }

  #within(outer: TooLate | undefined): TooLate {
    return (asker, wait) => {
      const run = this.#run
      // The waits that an inner run has skipped are not in this one's age.
      const endsAt = run.age() + wait + (asker === run ? 0 : asker.skipped)
      // A fiber forked inside can outlive the run, and must not be bound for ever.
      return (!run.end && endsAt >= this.#deadline) || (outer?.(asker, wait) ?? false)
    }
  }

  #isOverdue(): boolean {
    return this.#fired || (this.#deadline < Infinity && this.#run.age() >= this.#deadline)
  }

  #supervise(work: Work, keepsChildren: boolean, arm: Supervision["arm"]): Work<Outcome> {
    this.#interrupted = false
    const bound = this.#deadline < Infinity ? Effect.provideService(work, CurrentDeadlines, this) : work
    return supervise(bound, { arm, keepsChildren, interrupting: () => (this.#interrupted = true) })
  }

  /** Sets one alarm, for `timeout` from now or for the deadline. */
  #arm(timeout: number, ring: (isDeadline: boolean) => void): () => void {
    const run = this.#run
    const age = run.age()
    const isDeadline = this.#deadline - age <= timeout
    return alarm(run, isDeadline ? this.#deadline - age : timeout, () => {
      run.reach(isDeadline ? this.#deadline : age + timeout)
      this.#fired ||= isDeadline
      ring(isDeadline)
    })
  }

  #timedOut(): AttemptTimeoutError {
    const timeout = this.#timeout
    return this.#own("retry", new AttemptTimeoutError({ message: `no answer in ${formatMillis(timeout)}`, timeout }))
  }

  #exceeded(): DeadlineExceededError {
    const message = `not done in ${formatMillis(this.#deadline)}`
    const cause = valueOf(this.#run.latest)
    return this.#own("deadline", new DeadlineExceededError({ message, deadline: this.#deadline, cause }))
  }

  #own<E extends object>(ruling: Ruling, error: E): E {
    this.#rulings ??= new WeakMap()
    this.#rulings.set(error, ruling)
    return error
  }
}
