import type * as Duration from "effect/Duration"
import * as Schedule from "effect/Schedule"
import * as check from "./internal/check.ts"
import { formatMillis } from "./internal/label.ts"
import { piped } from "./internal/piped.ts"
import { modify } from "./internal/plan.ts"

/** Spreads the waits of any Schedule, drawing from Effect's `Random`. A wait never goes below zero. */
export type Jitter = <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>) => Schedule.Schedule<O, I, E, R>

const scaled = (text: string, low: number, high: number): Jitter =>
  modify(text, (wait, { random }) => wait * (low + random.nextDoubleUnsafe() * (high - low)))

/** Waits from 0 to the whole wait. */
export const full: Jitter = /* @__PURE__ */ scaled("full jitter", 0, 1)

/** Waits from half to the whole wait. */
export const equal: Jitter = /* @__PURE__ */ scaled("equal jitter", 0.5, 1)

/** Waits up to `fraction` (0 to 1) less or more. It can pass a cap that comes before it. */
export const proportional: {
  (fraction: number): Jitter
  <O, I, E, R>(self: Schedule.Schedule<O, I, E, R>, fraction: number): Schedule.Schedule<O, I, E, R>
} = /* @__PURE__ */ piped(Schedule.isSchedule, (fraction: number) => {
  check.number("the fraction of Jitter.proportional", fraction, "a number from 0 to 1", (n) => n >= 0 && n <= 1)
  return scaled(`jitter ±${Number((fraction * 100).toFixed(2))}%`, 1 - fraction, 1 + fraction)
})

/** Adds an amount from `min` to `max`; either may be negative. It can pass a cap that comes before it. */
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
