// The retry loop for Effects: attempt, classify, wait, and repeat.
// Each Effect built here costs about as much as all the plain code around it, so the loop builds as few as it can.
import { type Work, writeRuleOf } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import type { Outcome } from "../../Event.ts"
import { isLogged } from "../monitors/log.ts"
import { CurrentDefaults } from "../policy/defaults.ts"
import type { Enclosing } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { enclose, enclosingOfFiber } from "./enclosing.ts"
import { CurrentAttempt, CurrentDeadlines, CurrentObserver, firstAttempt, withAttempt } from "./references.ts"
import { begin } from "./run.ts"
import type { Run, Task } from "./task.ts"
import { instant } from "./time.ts"

/** A task whose attempts are Effects. */
export interface EffectTask extends Task {
  /** Builds the Effect for one attempt. It must not throw, and must not start the work itself. */
  readonly call: (attempt: Attempt) => Work
}

/** Runs a task under a policy. */
export const execute = (task: EffectTask, policy: Settings): Work =>
  Effect.withFiber((fiber) => new Loop(task, fiber).start(policy))

/**
 * Whether anything classifies, times or listens to a first attempt that succeeds. If nothing does, the run's state is
 * created only after a failure, which keeps the common case fast.
 */
const watchesSuccess = (task: Task, policy: Settings, fiber: Fiber<unknown, unknown>): boolean => {
  // Whether an enclosing deadline binds a run depends on when the run began.
  if (!policy.isPlain || task.amend || task.overrule || fiber.getRef(CurrentDeadlines)) return true
  const { monitor, retryOn } = fiber.getRef(CurrentDefaults)
  const hasListener =
    monitor ?? task.observe ?? fiber.getRef(CurrentObserver) ?? isLogged("Debug", fiber.cache.minimumLogLevel)
  return Boolean(hasListener) || writeRuleOf(retryOn) !== undefined
}

class Loop {
  readonly #task: EffectTask
  readonly #fiber: Fiber<unknown, unknown>
  /** The services of the caller. */
  readonly #context: Context.Context<never>
  readonly #enclosing: Enclosing
  /** The services that the latest attempt was given. */
  #inside: Context.Context<never> | undefined
  #run: Run | undefined

  constructor(task: EffectTask, fiber: Fiber<unknown, unknown>) {
    this.#task = task
    this.#fiber = fiber
    this.#context = fiber.context
    this.#enclosing = enclose(enclosingOfFiber(fiber))
  }

  start(policy: Settings): Work {
    const attempts = watchesSuccess(this.#task, policy, this.#fiber) ? this.#beginNow(policy) : this.#beginLater(policy)
    return Effect.onExitPrimitive(attempts, (exit) => {
      this.#leave()
      const closing = this.#run?.close(exit)
      this.#enclosing.outer = undefined
      return closing
    })
  }

  #beginNow(policy: Settings): Work {
    const run = (this.#run = begin(this.#task, policy, this.#context, { enclosing: this.#enclosing }))
    return this.#round(run, run.startAttempt())
  }

  #beginLater(policy: Settings): Work {
    const startedAt = instant(this.#fiber.getRef(Clock))
    this.#enter(firstAttempt)
    return Effect.catchCause(this.#task.call(firstAttempt), (cause) => {
      const run = (this.#run = begin(this.#task, policy, this.#context, { enclosing: this.#enclosing, startedAt }))
      return this.#take(run, run.startAttempt(), Exit.failCause(cause))
    })
  }

  /** Puts the attempt in the fiber's context, where the code that runs next can read it. */
  #enter(attempt: Attempt): void {
    this.#inside = withAttempt(this.#context, attempt, this.#enclosing)
    this.#fiber.setContext(this.#inside)
  }

  /**
   * Restores the caller's services. If there was no retry, any change that the attempt made to them is kept, as it
   * would be without the run around it.
   */
  #leave(): void {
    const run = this.#run
    const now = this.#fiber.context
    const isRetried = run && (run.calls > 1 || (run.latest && !run.end))
    if (isRetried || now === this.#inside) return this.#fiber.setContext(this.#context)
    this.#fiber.setContext(Context.add(now, CurrentAttempt, Context.get(this.#context, CurrentAttempt)))
  }

  /** Makes one attempt, with any hedged copies, and then continues the loop. */
  #round(run: Run, attempt: Attempt): Work {
    const race = run.policy.guards.hedge?.race(run, attempt, (copy) => this.#outcomeOf(run, copy))
    if (race) return Effect.flatMap(race, () => this.#continueOrEnd(run))
    return Effect.flatMap(this.#outcomeOf(run, attempt), (outcome) => this.#take(run, attempt, outcome))
  }

  /** Builds one attempt. This changes the fiber's context, so the fiber must run or fork the result next. */
  #outcomeOf(run: Run, attempt: Attempt): Work<Outcome> {
    this.#enter(attempt)
    const work = this.#task.call(attempt)
    return run.timer?.attempt(work) ?? Effect.exit(work)
  }

  #take(run: Run, attempt: Attempt, outcome: Outcome): Work {
    run.take(attempt, outcome)
    return this.#continueOrEnd(run)
  }

  /** The policy's callbacks are done with the attempt. Without its context, a waiting run holds less memory. */
  beforeWait(): void {
    if (this.#fiber.context === this.#inside) this.#fiber.setContext((this.#inside = this.#context))
  }

  #continueOrEnd(run: Run): Work {
    if (run.end) return run.end.result
    return Effect.flatMap(run.pause(this), () => run.end?.result ?? this.#round(run, run.startAttempt()))
  }
}
