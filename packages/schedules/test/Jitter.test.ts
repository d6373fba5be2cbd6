import { expect, it } from "@effect/vitest"
import { Backoff, Jitter } from "@reprise/schedules"
import { Effect, Random, Schedule, Schema } from "effect"
import { drawing, waitsOf } from "./support.ts"

it.effect.each([
  ["full", Jitter.full, [0, 500, 1000]],
  ["equal", Jitter.equal, [500, 750, 1000]],
  ["proportional", Jitter.proportional(0.25), [750, 1000, 1250]],
  ["proportional by nothing", Jitter.proportional(0), [1000, 1000, 1000]],
  ["range", Jitter.range(-100, "1 second"), [900, 1450, 2000]],
  ["a range of one point", Jitter.range(5, 5), [1005, 1005, 1005]]
] as const)("%s spreads 1000 ms evenly, on our schedules and on Effect's", ([, jitter, expected]) =>
  Effect.gen(function* () {
    for (const base of [Backoff.constant(1000), Schedule.spaced(1000)] as Array<Schedule.Schedule<unknown>>) {
      const waits = yield* Effect.forEach([0, 0.5, 1], (draw) => waitsOf(jitter(base), 1).pipe(drawing(draw)))
      expect(waits.flat()).toEqual(expected)
    }
  })
)

it.effect("never gives a negative wait", () =>
  Effect.gen(function* () {
    expect(yield* waitsOf(Jitter.range(Backoff.constant(100), -200, 200), 1).pipe(drawing(0))).toEqual([0])
  })
)

it.effect("a cap and then full jitter leaves late waits bounded and still spread", () =>
  Effect.gen(function* () {
    const backoff = Backoff.exponential().pipe(Backoff.capped("10 seconds"), Jitter.full)
    const runs = yield* Effect.replicateEffect(waitsOf(backoff, 20), 500).pipe(Random.withSeed("spread"))
    const seconds = new Set(runs.map((waits) => Math.floor(waits[19]! / 1000)))
    expect(seconds).toEqual(new Set([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]))
  })
)

const between = (minimum: number, maximum: number) => Schema.Int.check(Schema.isBetween({ minimum, maximum }))

it.effect.prop(
  "every jitter keeps its bounds",
  {
    wait: between(0, 1e7),
    percent: between(0, 100),
    low: between(-1e4, 1e4),
    width: between(0, 1e4),
    seed: Schema.Int
  },
  ({ wait, percent, low, width, seed }) =>
    Effect.gen(function* () {
      for (const [jitter, min, max] of [
        [Jitter.full, 0, wait],
        [Jitter.equal, wait / 2, wait],
        [Jitter.proportional(percent / 100), (wait * (100 - percent)) / 100, (wait * (100 + percent)) / 100],
        [Jitter.range(low, low + width), Math.max(0, wait + low), Math.max(0, wait + low + width)]
      ] as const) {
        const waits = yield* waitsOf(jitter(Backoff.constant(wait)), 20).pipe(Random.withSeed(seed))
        expect(Math.min(...waits)).toBeGreaterThanOrEqual(min)
        expect(Math.max(...waits)).toBeLessThanOrEqual(max)
      }
    }),
  { arbitrary: { seed: 1 } }
)
