import type { Clock } from "effect/Clock"
import type { Context } from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { liveClock } from "../engine/time.ts"

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMEOUT = 2 ** 31 - 1

/** Where an alarm is set. */
interface Place {
  readonly clock: Clock
  readonly context: Context<never>
}

/**
 * Calls `ring` after `millis`, and gives the function that cancels that. On the live clock it needs no fiber. A clock that
 * does not wait rings before this returns.
 */
export const alarm = ({ clock, context }: Place, millis: number, ring: () => void): (() => void) => {
  if (clock === liveClock && millis <= LONGEST_TIMEOUT) {
    // Node drops a fraction, and keeps its timers in one list for each whole length.
    const timeout = setTimeout(ring, Math.ceil(millis))
    return () => clearTimeout(timeout)
  }
  const sleeper = Effect.runForkWith(context)(Effect.map(clock.sleep(Duration.millis(Math.max(0, millis))), ring))
  return () => sleeper.interruptUnsafe()
}
