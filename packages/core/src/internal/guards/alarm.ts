import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { CurrentSleep, CurrentUnref } from "../engine/references.ts"
import { liveClock } from "../engine/time.ts"

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMEOUT = 2 ** 31 - 1

/** Where an alarm is set. */
interface Place {
  readonly clock: Clock
  readonly context: Context.Context<never>
}

/**
 * Calls `ring` after `millis`, and gives the function that cancels that. On the live clock it needs no fiber. A clock that
 * does not wait rings before this returns.
 */
export const alarm = ({ clock, context }: Place, millis: number, ring: () => void): (() => void) => {
  if (clock === liveClock && millis <= LONGEST_TIMEOUT) {
    // Node drops a fraction, and keeps its timers in one list for each whole length.
    const timeout = setTimeout(ring, Math.ceil(millis))
    // In a browser it is a number, and keeps nothing alive.
    if (Context.get(context, CurrentUnref)) Object(timeout).unref?.()
    return () => clearTimeout(timeout)
  }
  const sleeper = Effect.runForkWith(context)(Effect.map(clock.sleep(Duration.millis(Math.max(0, millis))), ring))
  return () => sleeper.interruptUnsafe()
}

/** Services under which a run's waits and timers let the process exit. A test's way of waiting is left alone. */
export const withUnref = (given: Context.Context<never>): Context.Context<never> => {
  const context = Context.add(given, CurrentUnref, true)
  if (Context.get(given, Clock) !== liveClock || Context.get(given, CurrentSleep)) return context
  return Context.add(context, CurrentSleep, (wait) =>
    Effect.callback((resume) => Effect.sync(alarm({ clock: liveClock, context }, wait, () => resume(Effect.void))))
  )
}
