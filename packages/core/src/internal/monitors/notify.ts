// Calls monitors, so that nothing they do can change a run.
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

/** What a user's callback returned, as something to wait for. `undefined` if it is neither a Promise nor an Effect. */
export const awaited = (answer: unknown): Work | undefined => {
  if (isPromiseLike(answer)) {
    // Handled now, as an interruption may come before the Effect is run.
    const promise = check.handled(Promise.resolve(answer))
    return Effect.promise(() => promise)
  }
  // The public signatures have required the callback's services.
  return Effect.isEffect(answer) ? (answer as Work) : undefined
}

/** Tells a monitor of an event. Gives an Effect that never fails, or `undefined` if there is nothing to wait for. */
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
