// How long a run may wait in a queue, and the wait itself. Budgets and throttles share this.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { missesDeadline } from "../engine/decision.ts"
import { CurrentObserver } from "../engine/references.ts"
import { liveClock } from "../engine/time.ts"
import type { Run } from "../engine/run.ts"
import type { IsInTime, Waiting } from "../policy/permits.ts"

/**
 * A run leaves the queue this many milliseconds before its deadline, because real timers that are due close together
 * can fire in either order.
 */
const DEADLINE_MARGIN = 10

/** A wait this long has no limit. It is finite so that `longest` can search below it. */
export const FOREVER = 2 ** 44

/**
 * The longest wait, up to `most`, that `isAllowed` accepts. A termination is an opaque function, so this uses a binary
 * search over whole milliseconds.
 */
const longest = (most: number, isAllowed: (millis: number) => boolean): number => {
  if (isAllowed(most)) return most
  let [low, high] = [0, Math.ceil(most)]
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2)
    if (isAllowed(middle)) low = middle
    else high = middle
  }
  return low
}

/**
 * Waits in a queue for as long as the run's limits and `maxWait` allow. `join` does the waiting, and returns whether a
 * permit came. The result is "budget" if none came in time.
 */
export const waitForPermit = (
  run: Run,
  maxWait: number,
  isInTime: IsInTime,
  join: (millis: number) => Work<boolean>
): Waiting => {
  const margin = run.clock === liveClock ? DEADLINE_MARGIN : 0
  const canStay = (millis: number): boolean => isInTime(millis) && !missesDeadline(run, millis + margin)
  if (!canStay(0)) return Effect.succeed("budget")
  const joinedAt = run.age()
  const observer = Context.get(run.context, CurrentObserver)
  const joined = join(longest(maxWait, canStay))
  const served = observer
    ? Effect.ensuring(
        joined,
        Effect.sync(() => observer.waited(run, run.age() - joinedAt))
      )
    : joined
  // Check the limits again: if the thread was blocked, the permit may have come too late.
  return Effect.map(served, (isServed) => (isServed && isInTime(0) ? undefined : "budget"))
}
