// Monotonic time, on any clock.
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"

/** The clock of a run that is given no other. */
export const liveClock: Clock = /* @__PURE__ */ Context.get(/* @__PURE__ */ Context.empty(), Clock)

/** A moment: milliseconds of `performance`, or nanoseconds of another clock. */
export type Instant = number | bigint

/** The present moment. Live time comes from `performance`, which is quicker than Effect's source and obeys fake timers. */
export const instant = (clock: Clock): Instant =>
  clock === liveClock ? performance.now() : clock.monotonicTimeNanosUnsafe()

/** Milliseconds since a moment. */
export const since = (clock: Clock, start: Instant): number =>
  typeof start === "number" ? performance.now() - start : Number(clock.monotonicTimeNanosUnsafe() - start) / 1e6

/** The present moment in milliseconds, from no fixed start. */
export const millisOf = (clock: Clock): number =>
  clock === liveClock ? performance.now() : Number(clock.monotonicTimeNanosUnsafe()) / 1e6
