// The runners for Effects.
import { check, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { Ended, Event, Exhausted, Outcome } from "../../Event.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import type { Settings } from "../policy/settings.ts"
import type { Report } from "./public.ts"

/** Throws if the value to retry is not an Effect. */
export const checkEffect = (effect: Work): void => {
  if (!Effect.isEffect(effect)) check.refuse("what is retried", effect, "an Effect (Retry.promise takes a function)")
}

/** Shared by every task, because a closure for each would add to the memory of every waiting run. */
function ownEffect(this: { readonly effect: Work }): Work {
  return this.effect
}

/** The task of running an Effect. */
export const taskOf = (effect: Work): EffectTask & { readonly effect: Work } => {
  checkEffect(effect)
  return { effect, call: ownEffect }
}

/** Retries an Effect. */
export const run = (effect: Work, policy: Settings): Work => execute(taskOf(effect), policy)

/** Runs a task, and passes its exit and its last event to `f`. */
const executeThen = (task: EffectTask, policy: Settings, f: (exit: Outcome, ended: Ended) => Work): Work =>
  Effect.suspend(() => {
    let ended: Ended
    const observe = (event: Event): void => {
      if (event._tag !== "Retrying") ended = event
      task.observe?.(event)
    }
    return Effect.flatMap(Effect.exit(execute({ ...task, observe }, policy)), (exit) => f(exit, ended))
  })

/** Retries an Effect, and calls `orElse` if the retries are exhausted. */
export const runOrElse = (effect: Work, policy: Settings, orElse: (event: Exhausted) => Work): Work =>
  executeThen(taskOf(effect), policy, (exit, ended) => (ended._tag === "Exhausted" ? orElse(ended) : exit))

const KEPT_FAILURES = 10

/** Retries an Effect, and returns a `Report` of the run. */
export const report = (effect: Work, policy: Settings): Work =>
  Effect.suspend(() => {
    const failures: Array<Outcome> = []
    let counted = 0
    const observe = (event: Event): void => {
      if (event._tag === "Succeeded" || event._tag === "Cancelled") return
      // `Retrying` may already have reported this failure, if the retry was refused afterwards. Do not list it twice.
      if (event.attempts === counted) failures.pop()
      counted = event.attempts
      failures.push(event.outcome)
      if (failures.length > KEPT_FAILURES) failures.splice(1, 1)
    }
    return executeThen({ ...taskOf(effect), observe }, policy, (exit, ended) => {
      const { attempts, elapsed } = ended
      return Effect.succeed<Report<unknown, unknown>>({ exit, attempts, elapsed, ended, failures })
    })
  })
