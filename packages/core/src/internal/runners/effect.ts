// The runners for Effects.
import { check } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { Ended, Exhausted } from "../../Event.ts"
import type { Report } from "../../Retry.ts"
import { execute } from "../engine/loop.ts"
import type { Settings } from "../policy/settings.ts"
import type { Outcome, Task, Work } from "../engine/seams.ts"

const taskOf = (effect: Work, relay?: Task["relay"]): Task => {
  if (!Effect.isEffect(effect)) check.refuse("what is retried", effect, "an Effect (Retry.promise takes a function)")
  return { call: () => effect, relay }
}

/** Retries an Effect. */
export const run = (effect: Work, policy: Settings): Work => execute(taskOf(effect), policy)

/** Runs a task, and goes on with its exit and its closing event. */
const executeThen = (task: Task, policy: Settings, f: (exit: Outcome, ended: Ended) => Work): Work =>
  Effect.suspend(() => {
    let ended: Ended
    const relay: Task["relay"] = (event, tell) => {
      if (event._tag !== "Retrying") ended = event
      return task.relay ? task.relay(event, tell) : tell(event)
    }
    return Effect.flatMap(Effect.exit(execute({ ...task, relay }, policy)), (exit) => f(exit, ended))
  })

/** Runs a task, with a fallback for exhaustion if there is one. */
export const executeOrElse = (task: Task, policy: Settings, orElse: ((event: Exhausted) => Work) | undefined): Work =>
  orElse
    ? executeThen(task, policy, (exit, ended) => (ended._tag === "Exhausted" ? orElse(ended) : exit))
    : execute(task, policy)

/** Retries an Effect, with a fallback for exhaustion. */
export const runOrElse = (effect: Work, policy: Settings, orElse: (event: Exhausted) => Work): Work =>
  executeOrElse(taskOf(effect), policy, orElse)

const KEPT_FAILURES = 10

/** Retries an Effect and says how it went. */
export const report = (effect: Work, policy: Settings): Work =>
  Effect.suspend(() => {
    const failures: Array<Outcome> = []
    const task = taskOf(effect, (event, tell) => {
      const failed = event._tag !== "Succeeded" && event._tag !== "Cancelled"
      if (failed && failures.push(event.outcome) > KEPT_FAILURES) failures.splice(1, 1)
      return tell(event)
    })
    return executeThen(task, policy, (exit, ended) =>
      Effect.succeed<Report<unknown, unknown>>({
        exit,
        attempts: ended.attempts,
        elapsed: ended.elapsed,
        ended,
        failures
      })
    )
  })
