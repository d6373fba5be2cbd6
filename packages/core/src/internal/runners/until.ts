// The runner for polling.
import { check, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { NotReadyError } from "../../Errors.ts"
import { loop } from "../engine/loop.ts"
import { begin } from "../engine/steps.ts"
import type { Task } from "../engine/task.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { checkEffect } from "./effect.ts"

/** A result that is not ready is no failure of the dependency. */
const review: NonNullable<Task["review"]> = (outcome, judge) => {
  const judgement = judge(outcome)
  return outcome._tag === "Success" && !judgement.ending ? { ...judgement, health: "pending" } : judgement
}

/** Retries an Effect until its result passes a test, and fails if the run gives up on one that does not. */
export const until = (effect: Work, isReady: (result: unknown) => unknown, given: Settings): Work => {
  checkEffect(effect)
  const policy = derive(given, {
    retryOnResult: (result) => {
      const ready = isReady(result)
      // A Promise or an Effect is truthy, and so would be mistaken for "ready".
      if (isPromiseLike(ready) || Effect.isEffect(ready))
        check.refuse("the answer of Retry.until's test", ready, "a boolean")
      return given.retryOnResult?.(result) || !ready
    }
  })
  return Effect.withFiber((fiber) => {
    const run = begin({ review }, policy, fiber.context)
    return Effect.flatMap(loop(run, fiber, effect), (last) => {
      if (run.end?.ending === "Succeeded") return Effect.succeed(last)
      return Effect.fail(new NotReadyError({ message: `not ready at attempt ${run.calls}`, last }))
    })
  })
}
