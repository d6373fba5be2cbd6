// A cancellable timer that works on any clock.
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { CurrentSleep, CurrentUnref } from "../engine/references.ts"
import type { Run } from "../engine/run.ts"
import { liveClock, type Place } from "../engine/time.ts"

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMEOUT = 2 ** 31 - 1

/**
 * Calls `ring` after `millis`, and returns a cancel function. On the real clock it uses `setTimeout`, and needs no
 * fiber. On a clock whose sleep returns at once, `ring` is called before this returns.
 */
export const alarm = ({ clock, context }: Place, millis: number, ring: () => void): (() => void) => {
  if (clock === liveClock && millis <= LONGEST_TIMEOUT) {
    // Round up, because Node drops any fraction and would fire early. It keeps one timer list per whole millisecond.
    const timeout = setTimeout(ring, Math.ceil(millis))
    // In a browser the handle is a number, which has no `unref` and needs none.
    if (Context.get(context, CurrentUnref)) Object(timeout).unref?.()
    return () => clearTimeout(timeout)
  }
  const sleeper = Effect.runForkWith(context)(Effect.map(clock.sleep(Duration.millis(Math.max(0, millis))), ring))
  return () => sleeper.interruptUnsafe()
}

/** An alarm for a run. When it rings, the run's age includes the time, even if a fake timer did not move the clock. */
export const runAlarm = (run: Run, millis: number, ring: () => void, age = run.age()): (() => void) =>
  alarm(run, millis, () => {
    run.advanceTo(age + millis)
    ring()
  })

/**
 * Returns a context in which a run's waits and timers do not keep the process alive. A test's clock or sleep is kept.
 */
export const withUnref = (given: Context.Context<never>): Context.Context<never> => {
  const context = Context.add(given, CurrentUnref, true)
  if (Context.get(given, Clock) !== liveClock || Context.get(given, CurrentSleep)) return context
  return Context.add(context, CurrentSleep, (wait) =>
    Effect.callback((resume) => Effect.sync(alarm({ clock: liveClock, context }, wait, () => resume(Effect.void))))
  )
}
