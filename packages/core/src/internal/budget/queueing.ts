// How long a retry may wait in a budget's queue, and the wait itself. Every kind of budget shares this.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Reason } from "../../Event.ts"
import { missesDeadline } from "../engine/decision.ts"
import { CurrentObserver } from "../engine/references.ts"
import { liveClock } from "../engine/time.ts"
import type { GuardedRun as Run, IsInTime } from "../policy/guards.ts"

/** Real timers that are due close together ring in either order, so a run leaves the queue this long before a deadline. */
const DEADLINE_MARGIN = 10

/** The most whole milliseconds, up to `most`, that are allowed. A termination is opaque, so this is found by bisection. */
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

/** Runs `join` with the time that the run can spare, which is at most `maxWait`. `join` says whether a permit came. */
export const waitForPermit = (
  run: Run,
  maxWait: number,
  isInTime: IsInTime,
  join: (millis: number) => Work<boolean>
): Work<Reason | undefined> => {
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
  // A blocked thread can be served too late.
  return Effect.map(served, (isServed) => (isServed && isInTime(0) ? undefined : "budget"))
}
