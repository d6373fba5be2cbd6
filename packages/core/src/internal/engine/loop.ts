// The engine's steps as one Effect.
// Each Effect built here costs about as much as all the plain code around it, so there are as few as can be.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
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
  Effect.withFiber((fiber) => {
    const run = begin(task, policy, fiber.context)
    return Effect.onExitPrimitive(loop(run, task, fiber), (exit) => {
      show(fiber, Context.get(run.context, CurrentAttempt))
      return run.close(exit)
    })
  })

const loop = (run: Run, task: EffectTask, fiber: Fiber<unknown, unknown>): Work => {
  const attempt = run.startAttempt()
  const { hedge } = run.policy.guards
  if (hedge) {
    const race = hedge.race(run, attempt, (copy) => outcomeOf(run, task, fiber, copy))
    return Effect.flatMap(race, () => goOn(run, task, fiber))
  }
  return Effect.flatMap(outcomeOf(run, task, fiber, attempt), (outcome) => {
    run.take(attempt, outcome)
    return goOn(run, task, fiber)
  })
}

const goOn = (run: Run, task: EffectTask, fiber: Fiber<unknown, unknown>): Work =>
  run.end?.result ?? Effect.flatMap(run.pause(), () => run.end?.result ?? loop(run, task, fiber))

/** One attempt, which the fiber must run or fork next. */
const outcomeOf = (run: Run, task: EffectTask, fiber: Fiber<unknown, unknown>, attempt: Attempt): Work<Outcome> => {
  show(fiber, attempt)
  const work = task.call(attempt)
  return run.timer?.attempt(work) ?? Effect.exit(work)
}

/** Sets `Retry.attempt`. Unlike `Effect.provideService`, it leaves alone what the attempt does to the fiber's services. */
const show = (fiber: Fiber<unknown, unknown>, attempt: Attempt): void => {
  const context = withAttempt(fiber.context, attempt)
  if (context !== fiber.context) fiber.setContext(context)
}
