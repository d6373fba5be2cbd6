// What the simulations share: virtual time, seeded chance and a crowd of callers.
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect, Fiber, Random } from "effect"
import { TestClock } from "effect/testing"

/** Runs a scenario on virtual time. The same seed gives the same result. */
export const simulate = <A>(seed: number, scenario: Effect.Effect<A>): Promise<A> =>
  TestRetry.trace(scenario).pipe(
    Effect.flatMap(({ exit }) => exit),
    Random.withSeed(seed),
    // Time starts at zero. From today's date, rounding would decide what falls on the edge of a budget's window.
    Effect.provide(TestClock.layer()),
    Effect.runPromise
  )

/** Gives a function that reads the milliseconds since now. */
export const stopwatch: Effect.Effect<() => number> = Clock.clockWith((clock) => {
  const start = clock.monotonicTimeNanosUnsafe()
  return Effect.succeed(() => Number(clock.monotonicTimeNanosUnsafe() - start) / 1e6)
})

/** A draw from a normal distribution, by the Box-Muller transform. */
export const normal = (mean: number, deviation: number): Effect.Effect<number> =>
  Effect.zipWith(
    Random.next,
    Random.next,
    (u, v) => mean + deviation * Math.sqrt(-2 * Math.log(1 - u)) * Math.cos(2 * Math.PI * v)
  )

/** Starts `count` calls at random moments, `perSecond` on average, and gives all their results. */
export const arrivals = <A>(count: number, perSecond: number, call: Effect.Effect<A>): Effect.Effect<Array<A>> =>
  Effect.gen(function* () {
    // Drawn first, so that every variant of a scenario meets the same traffic.
    const draws = yield* Effect.replicateEffect(Random.next, count)
    const fibers = yield* Effect.forEach(draws, (u) =>
      Effect.delay(Effect.forkChild(call), (-Math.log(1 - u) * 1000) / perSecond)
    )
    return yield* Effect.forEach(fibers, Fiber.join)
  })

/** Gives a function that reads any percentile of these values. */
export const percentiles = (values: ReadonlyArray<number>): ((p: number) => number) => {
  const sorted = Float64Array.from(values).sort()
  return (p) => sorted[Math.ceil((p / 100) * sorted.length) - 1] ?? NaN
}
