// Calls monitors, so that nothing they do can change a run.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type { Event } from "../../Event.ts"
import { failureText, lineFor } from "./text.ts"

/** Logs, at Warn, what went wrong with a monitor. */
export const warn = (event: Event, problem: string): Effect.Effect<void> =>
  // The logger itself may be what fails.
  Effect.catchCause(Effect.logWarning(lineFor(event, `the monitor of ${event._tag} ${problem}`)), () => Effect.void)

/** Tells a monitor of an event. Gives an Effect that never fails, or `undefined` if there is nothing to wait for. */
export const notify = <T extends Event>(monitor: (event: T) => unknown, event: T): Effect.Effect<void> | undefined => {
  let pending: Effect.Effect<unknown, unknown>
  try {
    const result = monitor(event)
    if (result === undefined) return undefined
    if (isPromiseLike(result)) {
      // Handled now, as an interruption may come before the Effect is run.
      result.then(undefined, () => {})
      pending = Effect.promise(() => result)
    } else if (Effect.isEffect(result)) {
      // The public signatures have required the monitor's services.
      pending = result as Effect.Effect<unknown, unknown>
    } else return undefined
  } catch (defect) {
    pending = Effect.die(defect)
  }
  return Effect.catchCause(Effect.asVoid(pending), (cause) =>
    warn(event, `failed: ${failureText(Cause.squash(cause))}`)
  )
}
