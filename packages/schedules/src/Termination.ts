import type * as Duration from "effect/Duration"
import * as Schedule from "effect/Schedule"
import * as check from "./internal/check.ts"
import { formatMillis, labelled, labelOf } from "./internal/label.ts"
import { piped } from "./internal/piped.ts"
import { modify } from "./internal/plan.ts"
import type { Termination } from "./internal/public.ts"

/** The type of a termination, and of its argument. */
export type { State, Termination } from "./internal/public.ts"

/** Stops after `n` calls, including the first. With `Infinity` it never stops. */
export const attempts = (n: number): Termination => {
  check.count("attempts", n, 1)
  return labelled(`${n} attempt${n === 1 ? "" : "s"}`, (state) => state.attempts >= n)
}

/**
 * Stops retrying when the next attempt would start `duration` or more after the run began. The run ends at once,
 * without that last wait. It never interrupts an attempt; use `Policy.deadline` for that.
 *
 * @example
 * Policy.make({ termination: Termination.elapsed("30 seconds") })
 */
export const elapsed = (duration: Duration.Input): Termination => {
  const millis = check.bound("the duration of Termination.elapsed", duration)
  return labelled(formatMillis(millis), (state) => state.elapsed + state.nextDelay >= millis)
}

/** Never stops, so the run has no limit on attempts or time. */
export const never: Termination = /* @__PURE__ */ labelled("no limit", () => false)

/** Stops after the first call, so there are no retries. */
export const always: Termination = /* @__PURE__ */ labelled("1 attempt", () => true)

/** Stops as soon as any one of `terminations` says to stop. */
export const either = (...terminations: ReadonlyArray<Termination>): Termination => {
  const parts = check.array("Termination.either", terminations, check.func)
  return labelled(`(${parts.map(labelOf).join(" or ")})`, (state) => parts.some((stops) => check.handled(stops(state))))
}

/** Stops only when all of `terminations` say to stop. */
export const both = (...terminations: ReadonlyArray<Termination>): Termination => {
  const parts = check.array("Termination.both", terminations, check.func)
  return labelled(`(${parts.map(labelOf).join(" and ")})`, (state) =>
    parts.every((stops) => check.handled(stops(state)))
  )
}

/**
 * Adds a termination to any Schedule, so that you can use it with `Effect.retry` or `Effect.repeat`. Those do not tell
 * a Schedule when the first attempt began, so with them `elapsed` counts from the end of that attempt.
 */
export const limit: {
  (termination: Termination): <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, termination: Termination): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (termination: Termination) => {
  check.func("Termination.limit's argument", termination)
  return modify(`up to ${labelOf(termination)}`, (wait, tick) => {
    tick.limits = [...(tick.limits ?? []), { termination, wait, n: tick.n }]
    if (tick.defersLimits) return wait
    const state = { attempts: tick.n, elapsed: tick.time.elapsed(), nextDelay: wait }
    return check.handled(termination(state)) ? undefined : wait
  })
})
