// The runner for polling.
import { check, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import { NotReadyError } from "../../Errors.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { taskOf } from "./effect.ts"

/** Retries an Effect until its result passes a test, and fails if the run gives up on one that does not. */
export const until = (effect: Work, isReady: (result: unknown) => unknown, given: Settings): Work => {
  const task = taskOf(effect)
  const policy = derive(given, {
    retryOnResult: (result) => {
      const ready = isReady(result)
      // A Promise or an Effect is truthy, and so would be mistaken for "ready".
      if (isPromiseLike(ready) || Effect.isEffect(ready))
        check.refuse("the answer of Retry.until's test", ready, "a boolean")
      return given.retryOnResult?.(result) || !ready
    }
  })
  return Effect.suspend(() => {
    let notReady: string | undefined
    let isStopped = false
    const overrule: EffectTask["overrule"] = (ruling, _, { calls }) => {
      notReady = ruling === "Succeeded" ? undefined : `not ready at attempt ${calls}`
      isStopped = ruling === "Fatal"
      return ruling
    }
    const resultOf: EffectTask["resultOf"] = (outcome) =>
      outcome._tag === "Success" && notReady && !isStopped ? "pending" : undefined
    return Effect.flatMap(execute({ ...task, overrule, resultOf }, policy), (last) =>
      notReady ? Effect.fail(new NotReadyError({ message: notReady, last })) : Effect.succeed(last)
    )
  })
}
