// The runners for Effects.
import { check, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { Ended, Event, Exhausted, Outcome } from "../../Event.ts"
import { observe } from "../engine/events.ts"
import { loop } from "../engine/loop.ts"
import { retryEffect } from "../engine/shortPath.ts"
import { begin } from "../engine/steps.ts"
import { type Settings, settingsOf } from "../policy/settings.ts"
import type { Report } from "./public.ts"

// `Effect.isEffect` sees values of every shape, and so takes several times as long as this.
const isEffect = (value: unknown): value is Work => Object(value)[Effect.TypeId] !== undefined

/** Returns the value to retry, or throws if it is not an Effect. */
export const checkEffect = (effect: Work): Work =>
  isEffect(effect) ? effect : check.refuse("what is retried", effect, "an Effect (Retry.promise takes a function)")

/** `Retry.run`, data-first or data-last. Going through `piped` would add a sixth to the cost of a success. */
export const run = (first: unknown, second: unknown): unknown => {
  if (isEffect(first)) return retryEffect(first, settingsOf(second))
  const policy = settingsOf(first)
  return (self: Work) => retryEffect(checkEffect(self), policy)
}

/** Retries an Effect, and passes its exit and its last event to `f`. `onEvent` receives every event. */
const runThen = (
  effect: Work,
  policy: Settings,
  f: (exit: Outcome, ended: Ended) => Work,
  onEvent?: (event: Event) => void
): Work =>
  Effect.withFiber((fiber) => {
    let ended: Ended
    const observed = begin({}, policy, fiber.context)
    observe(observed, (event) => {
      if (event._tag !== "Retrying") ended = event
      onEvent?.(event)
    })
    return Effect.flatMap(Effect.exit(loop(observed, fiber, effect)), (exit) => f(exit, ended))
  })

/** Retries an Effect, and calls `orElse` if the retries are exhausted. */
export const runOrElse = (effect: Work, policy: Settings, orElse: (event: Exhausted) => Work): Work =>
  runThen(checkEffect(effect), policy, (exit, ended) => (ended._tag === "Exhausted" ? orElse(ended) : exit))

const KEPT_FAILURES = 10

/** Retries an Effect, and returns a `Report` of the run. */
export const report = (effect: Work, policy: Settings): Work =>
  Effect.suspend(() => {
    const failures: Array<Outcome> = []
    let counted = 0
    const onEvent = (event: Event): void => {
      if (event._tag === "Succeeded" || event._tag === "Cancelled") return
      // `Retrying` may already have reported this failure, if the retry was refused afterwards. Do not list it twice.
      if (event.attempts === counted) failures.pop()
      counted = event.attempts
      failures.push(event.outcome)
      if (failures.length > KEPT_FAILURES) failures.splice(1, 1)
    }
    const toReport = (exit: Outcome, ended: Ended): Work<Report<unknown, unknown>> =>
      Effect.succeed({ exit, attempts: ended.attempts, elapsed: ended.elapsed, ended, failures })
    return runThen(checkEffect(effect), policy, toReport, onEvent)
  })
