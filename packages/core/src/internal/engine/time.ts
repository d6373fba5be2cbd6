// Measures elapsed time monotonically, on the real clock or a test's.
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"

/** The real clock, which a run uses unless it is given another. */
export const liveClock: Clock = /* @__PURE__ */ Context.get(/* @__PURE__ */ Context.empty(), Clock)

/** A point in time: milliseconds from `performance.now()` on the real clock, or nanoseconds on any other. */
export type Instant = number | bigint

/**
 * The current time. The real clock is read from `performance`, which is faster than Effect's source and obeys fake
 * timers.
 */
export const instant = (clock: Clock): Instant =>
  clock === liveClock ? performance.now() : clock.monotonicTimeNanosUnsafe()

/** Milliseconds since `start`. */
export const since = (clock: Clock, start: Instant): number =>
  typeof start === "number" ? performance.now() - start : Number(clock.monotonicTimeNanosUnsafe() - start) / 1e6

/** The current time in milliseconds. Its origin is arbitrary, so use it only for differences. */
export const millisOf = (clock: Clock): number =>
  clock === liveClock ? performance.now() : Number(clock.monotonicTimeNanosUnsafe()) / 1e6
