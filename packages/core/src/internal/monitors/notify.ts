// Calls monitors, and catches their failures so that they cannot change a run's result.
import { check, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type { Event } from "../../Event.ts"
import { failureText, lineFor } from "./text.ts"

/** Logs, at Warn, what went wrong with a monitor. */
export const warn = (event: Event, problem: string): Effect.Effect<void> =>
  // The logger itself may be what fails.
  Effect.catchCause(Effect.logWarning(lineFor(event, `the monitor of ${event._tag} ${problem}`)), () => Effect.void)

/** Turns a callback's return value into an Effect to wait for. `undefined` if it is neither a Promise nor an Effect. */
export const awaited = (answer: unknown): Work | undefined => {
  if (isPromiseLike(answer)) {
    // Mark a rejection as handled now, because an interruption may come before the Effect is run.
    const promise = check.handled(Promise.resolve(answer))
    return Effect.promise(() => promise)
  }
  // The cast is safe because the public signatures already require the callback's services.
  return Effect.isEffect(answer) ? (answer as Work) : undefined
}

/**
 * Calls a monitor with an event. Returns an Effect that never fails, or `undefined` if there is nothing to wait for.
 */
export const notify = <T extends Event>(monitor: (event: T) => unknown, event: T): Effect.Effect<void> | undefined => {
  let pending: Work | undefined
  try {
    pending = awaited(monitor(event))
  } catch (defect) {
    pending = Effect.die(defect)
  }
  if (!pending) return undefined
  return Effect.catchCause(Effect.asVoid(pending), (cause) =>
    warn(event, `failed: ${failureText(Cause.squash(cause))}`)
  )
}
