import type * as Duration from "effect/Duration"
import * as Schedule from "effect/Schedule"
import * as check from "./internal/check.ts"
import { formatMillis, labelled, labelOf } from "./internal/label.ts"
import { piped } from "./internal/piped.ts"
import { modify } from "./internal/plan.ts"
import type { Termination } from "./internal/public.ts"

/** A termination, and what it is asked about. */
export type { State, Termination } from "./internal/public.ts"

/** Stops after `n` calls, the first included. `Infinity` never stops. */
export const attempts = (n: number): Termination => {
  check.count("attempts", n, 1)
  return labelled(`${n} attempt${n === 1 ? "" : "s"}`, (state) => state.attempts >= n)
}

/** Stops as soon as the next wait would end at or after `duration`, without beginning that wait. */
export const elapsed = (duration: Duration.Input): Termination => {
  const millis = check.bound("the duration of Termination.elapsed", duration)
  return labelled(formatMillis(millis), (state) => state.elapsed + state.nextDelay >= millis)
}

/** Never stops. */
export const never: Termination = /* @__PURE__ */ labelled("no limit", () => false)

/** Stops after the first call. */
export const always: Termination = /* @__PURE__ */ labelled("1 attempt", () => true)

/** Stops when any of `terminations` does. */
export const either = (...terminations: ReadonlyArray<Termination>): Termination => {
  const parts = check.array("Termination.either", terminations, check.func)
  return labelled(`(${parts.map(labelOf).join(" or ")})`, (state) => parts.some((stops) => check.handled(stops(state))))
}

/** Stops when all of `terminations` do. */
export const both = (...terminations: ReadonlyArray<Termination>): Termination => {
  const parts = check.array("Termination.both", terminations, check.func)
  return labelled(`(${parts.map(labelOf).join(" and ")})`, (state) =>
    parts.every((stops) => check.handled(stops(state)))
  )
}

/**
 * Ends any Schedule by a termination. Effect's own runners do not tell a schedule when the first attempt began, so under
 * them `elapsed` counts from the first failure.
 */
export const limit: {
  (termination: Termination): <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, termination: Termination): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (termination: Termination) => {
  check.func("Termination.limit's argument", termination)
  return modify(`up to ${labelOf(termination)}`, (wait, tick) => {
    tick.limits = [...(tick.limits ?? []), { termination, wait }]
    if (tick.defersLimits) return wait
    const state = { attempts: tick.n, elapsed: tick.time.elapsed(), nextDelay: wait }
    return check.handled(termination(state)) ? undefined : wait
  })
})
