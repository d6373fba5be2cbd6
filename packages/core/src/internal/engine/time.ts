// Measures and spends time, on the real clock or a test's.
import type { Work } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import type { TimeLeft } from "../policy/timer.ts"
import { CurrentSleep } from "./references.ts"

/** The real clock, which a run uses unless it is given another. */
export const liveClock: Clock = /* @__PURE__ */ Context.get(/* @__PURE__ */ Context.empty(), Clock)

/** A point in time: milliseconds from `performance.now()` on the real clock, or nanoseconds on any other. */
export type Instant = number | bigint

/**
 * The current time. The real clock is read from `performance`, which is faster than Effect's source and obeys fake
 * timers. Those of `node:test` leave `performance` alone, so there a call seems to take no time, and a fixed budget's
 * window stands still.
 */
export const instant = (clock: Clock): Instant =>
  clock === liveClock ? performance.now() : clock.monotonicTimeNanosUnsafe()

/** Milliseconds since `start`. */
export const since = (clock: Clock, start: Instant): number =>
  typeof start === "number" ? performance.now() - start : Number(clock.monotonicTimeNanosUnsafe() - start) / 1e6

/** The current time in milliseconds. Its origin is arbitrary, so use it only for differences. */
export const millisOf = (clock: Clock): number =>
  clock === liveClock ? performance.now() : Number(clock.monotonicTimeNanosUnsafe()) / 1e6

/** The clock and services that a wait uses. */
export interface Place {
  readonly clock: Clock
  readonly context: Context.Context<never>
}

/** Waits between attempts. */
export const sleep = ({ clock, context }: Place, millis: number): Work =>
  Context.get(context, CurrentSleep)?.(millis) ?? clock.sleep(Duration.millis(millis))

/** The time left until the nearer of two deadlines. */
export const nearer = (a: TimeLeft | undefined, b: TimeLeft | undefined): TimeLeft | undefined =>
  a && b ? (run) => Math.min(a(run), b(run)) : (a ?? b)
