// The engine's steps as one Effect.
// Each Effect built here costs about as much as all the plain code around it, so there are as few as can be.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Fiber } from "effect/Fiber"
import type { Outcome } from "../../Event.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { CurrentAttempt, CurrentEnclosing, withAttempt } from "./references.ts"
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
  /** The services that the latest attempt was given. */
  #inside: Context.Context<never> | undefined

  constructor(task: EffectTask, policy: Settings, fiber: Fiber<unknown, unknown>) {
    this.#task = task
    this.#fiber = fiber
    this.#run = begin(task, policy, fiber.context)
  }

  /** However the attempts end, gives the fiber its services back and closes the run. */
  start(): Work {
    return Effect.onExitPrimitive(this.#round(this.#run.startAttempt()), (exit) => {
      this.#leave()
      return this.#run.close(exit)
    })
  }

  /** Shows an attempt, and this run, to the code that the fiber runs next. */
  #enter(attempt: Attempt): void {
    const { context, enclosing } = this.#run
    this.#inside = Context.addUnsafe(withAttempt(context, attempt), CurrentEnclosing.key, enclosing)
    this.#fiber.setContext(this.#inside)
  }

  /** Gives the fiber its services back. What a lone attempt did to them stands, as it would with no run around it. */
  #leave(): void {
    const { calls, context, end, latest } = this.#run
    const now = this.#fiber.context
    const isRetried = calls > 1 || (latest && !end)
    if (isRetried || now === this.#inside) return this.#fiber.setContext(context)
    const restored = withAttempt(now, Context.get(context, CurrentAttempt))
    this.#fiber.setContext(Context.add(restored, CurrentEnclosing, Context.get(context, CurrentEnclosing)))
  }

  /** Makes an attempt, with its hedged copies, and goes on. */
  #round(attempt: Attempt): Work {
    const race = this.#run.policy.guards.hedge?.race(this.#run, attempt, (copy) => this.#outcomeOf(copy))
    if (race) return Effect.flatMap(race, () => this.#goOn())
    return Effect.flatMap(this.#outcomeOf(attempt), (outcome) => this.#take(attempt, outcome))
  }

  /** One attempt, which the fiber must run or fork next. */
  #outcomeOf(attempt: Attempt): Work<Outcome> {
    this.#enter(attempt)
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
