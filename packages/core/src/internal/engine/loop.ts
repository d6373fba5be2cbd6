// The engine's steps as one Effect.
// Each Effect built here costs about as much as all the plain code around it, so there are as few as can be.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Fiber } from "effect/Fiber"
import type { Outcome } from "../../Event.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { CurrentAttempt, withAttempt } from "./references.ts"
import { begin } from "./run.ts"
import type { Run, Task } from "./seams.ts"

/** A task whose attempts are Effects. */
export interface EffectTask extends Task {
  /** Describes one attempt. It must not throw, or begin the attempt. */
  readonly call: (attempt: Attempt) => Work
}

/** Runs a task under a policy. */
export const execute = (task: EffectTask, policy: Settings): Work =>
  Effect.withFiber((fiber) => new Loop(task, policy, fiber).start())

class Loop {
  readonly #task: EffectTask
  readonly #fiber: Fiber<unknown, unknown>
  readonly #run: Run

  constructor(task: EffectTask, policy: Settings, fiber: Fiber<unknown, unknown>) {
    this.#task = task
    this.#fiber = fiber
    this.#run = begin(task, policy, fiber.context)
  }

  start(): Work {
    const first = this.#run.startAttempt()
    if (!this.#isPlain(first)) return this.#withClosing(this.#round(first))
    return Effect.catchCause(this.#task.call(first), (cause) =>
      this.#withClosing(this.#take(first, Exit.failCause(cause)))
    )
  }

  /** Whether a first success would leave nothing to judge, tell or undo, so that only a failure need enter the loop. */
  #isPlain(first: Attempt): boolean {
    const { audience, policy, task, timer } = this.#run
    const isJudged = policy.retryOnResult ?? task.amend ?? task.overrule ?? timer ?? policy.guards.hedge
    return !isJudged && !audience && this.#fiber.getRef(CurrentAttempt) === first
  }

  /** However the work ends, gives the fiber its services back and closes the run. */
  #withClosing(work: Work): Work {
    return Effect.onExitPrimitive(work, (exit) => {
      const { calls, context, end, latest } = this.#run
      // What a lone attempt did to its fiber's services stands, as it would with no run around it.
      const isRetried = calls > 1 || (latest && !end)
      this.#fiber.setContext(
        isRetried ? context : withAttempt(this.#fiber.context, Context.get(context, CurrentAttempt))
      )
      return this.#run.close(exit)
    })
  }

  /** Makes an attempt, with its hedged copies, and goes on. */
  #round(attempt: Attempt): Work {
    const race = this.#run.policy.guards.hedge?.race(this.#run, attempt, (copy) => this.#outcomeOf(copy))
    if (race) return Effect.flatMap(race, () => this.#goOn())
    return Effect.flatMap(this.#outcomeOf(attempt), (outcome) => this.#take(attempt, outcome))
  }

  /** One attempt, which the fiber must run or fork next. */
  #outcomeOf(attempt: Attempt): Work<Outcome> {
    this.#fiber.setContext(withAttempt(this.#run.context, attempt))
    const work = this.#task.call(attempt)
    return this.#run.timer?.attempt(work) ?? Effect.exit(work)
  }

  #take(attempt: Attempt, outcome: Outcome): Work {
    this.#run.take(attempt, outcome)
    return this.#goOn()
  }

  #goOn(): Work {
    const run = this.#run
    return run.end?.result ?? Effect.flatMap(run.pause(), () => run.end?.result ?? this.#round(run.startAttempt()))
  }
}
