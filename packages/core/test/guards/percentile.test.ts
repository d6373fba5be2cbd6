import { describe, expect, it } from "@effect/vitest"
import { Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"
import { bad } from "../support/scenario.ts"

const base = Policy.make({ attempts: 2 })
const at = (percentile: number) => Policy.hedge(base, { after: 5000, percentile })
type Hedged = ReturnType<typeof at>

const virtually = <A, E>(effect: Effect.Effect<A, E>) => Effect.flatMap(TestRetry.trace(effect), ({ exit }) => exit)

/** Makes calls that take these times, and counts the copies. */
const teach = (policy: Hedged, latencies: Array<number>) =>
  virtually(Effect.forEach(latencies, (latency) => Retry.report(Effect.sleep(latency), policy))).pipe(
    Effect.map((reports) => reports.filter(({ attempts }) => attempts > 1).length)
  )

/** How long the policy now waits before a copy. */
const silenceOf = (policy: Hedged) => {
  const stalls = Effect.flatMap(Retry.attempt, ({ elapsed, number }) =>
    number === 1 ? Effect.never : Effect.succeed(elapsed)
  )
  return virtually(Retry.run(stalls, policy))
}

const times = (count: number, latency: number) => Array.from({ length: count }, () => latency)
/** Each of 1 to 100 as often as the others, in a scattered order. */
const spread = (count: number) => Array.from({ length: count }, (_, index) => ((index * 37) % 100) + 1)

describe("hedging at a percentile", () => {
  it.effect.each([
    [95, 19, 5000],
    [95, 20, 100],
    [99, 99, 5000],
    [99, 100, 100]
  ] as const)("serves `after` until there are enough calls: %j", ([percentile, calls, silence]) =>
    Effect.gen(function* () {
      const policy = at(percentile)
      yield* teach(policy, times(calls, 100))
      expect(yield* silenceOf(policy)).toBe(silence)
    })
  )

  it.effect.each([50, 90, 95])("copies about the share of calls above percentile %i", (percentile) =>
    Effect.gen(function* () {
      const policy = at(percentile)
      yield* teach(policy, spread(200))
      const share = (yield* teach(policy, spread(1000))) / 10
      expect(Math.abs(share - (100 - percentile))).toBeLessThanOrEqual(2)
      expect(Math.abs((yield* silenceOf(policy)) - percentile)).toBeLessThanOrEqual(2)
    })
  )

  it.effect("follows latency up within 20 calls, and down within 200", () =>
    Effect.gen(function* () {
      const policy = at(95)
      yield* teach(policy, times(200, 100))
      expect(yield* teach(policy, times(200, 1000))).toBeLessThanOrEqual(20)
      expect(yield* silenceOf(policy)).toBe(1000)
      yield* teach(policy, times(200, 10))
      expect(yield* silenceOf(policy)).toBe(10)
    })
  )

  it.effect("learns nothing from calls that fail or are cancelled", () =>
    Effect.gen(function* () {
      const policy = at(95)
      const failed = Effect.exit(Retry.run(Effect.fail("down"), policy))
      const cancelled = Effect.timeoutOption(Retry.run(Effect.never, policy), 1)
      yield* virtually(Effect.replicateEffect(Effect.andThen(failed, cancelled), 40))
      expect(yield* silenceOf(policy)).toBe(5000)
    })
  )

  it.effect("shares what it learns with derived policies, and with no other", () =>
    Effect.gen(function* () {
      const step = Policy.hedge({ after: 5000, percentile: 95 })
      const [policy, other] = [base.pipe(step), base.pipe(step)]
      yield* teach(Policy.extend(policy, { name: "derived" }), times(20, 100))
      expect([yield* silenceOf(policy), yield* silenceOf(other)]).toEqual([100, 5000])
    })
  )

  it.effect("learns from Promises too", () =>
    Effect.gen(function* () {
      const policy = at(95)
      const call = Effect.flatMap(Effect.context(), (context) =>
        Effect.promise(() =>
          Retry.promise(() => Effect.runPromiseWith(context)(Effect.sleep(100)), policy, { context })
        )
      )
      yield* virtually(Effect.replicateEffect(call, 20))
      expect(yield* silenceOf(policy)).toBe(100)
    })
  )

  it.each([0, 0.95, 100, NaN, "95"])("refuses the percentile %j", (percentile) =>
    expect(() => at(bad(percentile))).toThrow("percentile")
  )
})
