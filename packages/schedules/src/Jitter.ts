import type * as Duration from "effect/Duration"
import * as Schedule from "effect/Schedule"
import * as check from "./internal/check.ts"
import { formatMillis } from "./internal/label.ts"
import { piped } from "./internal/piped.ts"
import { modify } from "./internal/plan.ts"

/**
 * A function that makes the waits of any Schedule random. It uses Effect's `Random`, so a test can seed it. A wait
 * never goes below zero.
 */
export type Jitter = <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>

const scaled = (text: string, low: number, high: number): Jitter =>
  modify(text, (wait, { random }) => wait * (low + random.nextDoubleUnsafe() * (high - low)))

/**
 * Replaces each wait with a random time between 0 and that wait.
 *
 * @example
 * Backoff.exponential("200 millis").pipe(Backoff.capped("5 seconds"), Jitter.full)
 */
export const full: Jitter = /* @__PURE__ */ scaled("full jitter", 0, 1)

/** Replaces each wait with a random time between half of it and all of it. */
export const equal: Jitter = /* @__PURE__ */ scaled("equal jitter", 0.5, 1)

/**
 * Makes each wait randomly shorter or longer by up to `fraction`, which is from 0 to 1. With 0.2, a wait of 1 second
 * becomes 800 to 1200 ms. The result can exceed an earlier `Backoff.capped`.
 */
export const proportional: {
  (fraction: number): Jitter
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, fraction: number): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (fraction: number) => {
  check.number("the fraction of Jitter.proportional", fraction, "a number from 0 to 1", (n) => n >= 0 && n <= 1)
  return scaled(`jitter ±${Number((fraction * 100).toFixed(2))}%`, 1 - fraction, 1 + fraction)
})

/**
 * Adds a random time between `min` and `max` to each wait. Either may be negative. The result can exceed an earlier
 * `Backoff.capped`.
 */
export const range: {
  (min: Duration.Input, max: Duration.Input): Jitter
  <O, I, E, R>(
    self: Schedule.Schedule<O, I, E, R>,
    min: Duration.Input,
    max: Duration.Input
  ): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (min: Duration.Input, max: Duration.Input) => {
  const low = check.duration("the min of Jitter.range", min, "a finite duration", Number.isFinite)
  const high = check.duration(
    "the max of Jitter.range",
    max,
    "a finite duration no less than the min",
    (millis) => millis >= low && millis < Infinity
  )
  return modify(
    `jitter ${formatMillis(low)} to ${formatMillis(high)}`,
    (wait, { random }) => wait + low + random.nextDoubleUnsafe() * (high - low)
  )
})
