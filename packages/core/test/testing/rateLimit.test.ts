import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, Policy, Throttle } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"

const batch = { runs: 100, perSecond: Infinity }

it.effect.each([
  [{ perSecond: 20 }, 20],
  [{ perSecond: 20, burst: 3 }, 3],
  [{ perSecond: 0.1 }, 1]
] as const)("%o accepts %i calls at once, and refuses the rest", ([rateLimit, accepted]) =>
  Effect.gen(function* () {
    const { seconds } = yield* TestRetry.simulate({ attempts: 1 }, { ...batch, rateLimit })
    expect(seconds).toMatchObject([{ calls: 100, succeeded: accepted, refused: 100 - accepted }])
  })
)

it.effect("accepts its rate in every second, however many calls it refuses", () =>
  Effect.gen(function* () {
    const policy = { attempts: Infinity, backoff: Backoff.constant(100) }
    const { seconds } = yield* TestRetry.simulate(policy, { ...batch, rateLimit: { perSecond: 10, burst: 1 } })
    expect(seconds.map((row) => row.succeeded)).toEqual(Array(10).fill(10))
  })
)

it.effect("saves up no more than its burst", () =>
  Effect.gen(function* () {
    const policy = { attempts: 2, backoff: Backoff.constant("1 minute") }
    const { failed } = yield* TestRetry.simulate(policy, { ...batch, rateLimit: { perSecond: 20, burst: 5 } })
    expect(failed).toBe(90)
  })
)

it.effect("refuses with a 429 that is throttled and transient", () =>
  Effect.gen(function* () {
    const seen = new Set()
    const retryOn = (error: { status: number }) => {
      seen.add([error.status, Classifier.throttled(error), Classifier.transient(error)])
      return false
    }
    yield* TestRetry.simulate({ retryOn }, { ...batch, runs: 2, failing: 1, rateLimit: { perSecond: 1 } })
    expect(seen).toEqual(
      new Set([
        [429, true, true],
        [503, false, true]
      ])
    )
  })
)

it.effect.each([
  [
    { perSecond: 0.4, retryAfter: true },
    { failed: 0, slowest: 3000 }
  ],
  [
    { perSecond: 50, burst: 1, retryAfter: true },
    { failed: 0, slowest: 1000 }
  ],
  [{ perSecond: 0.4 }, { failed: 1, slowest: 10 }]
] as const)("Backoff.hinted against %o gives %o", ([rateLimit, expected]) =>
  Effect.gen(function* () {
    const policy = { attempts: 2, backoff: Backoff.constant(10).pipe(Backoff.hinted()) }
    expect(yield* TestRetry.simulate(policy, { ...batch, runs: 2, rateLimit })).toMatchObject(expected)
  })
)

it.effect("shows that a throttle brings a batch through a limit which retries alone do not", () =>
  Effect.gen(function* () {
    const scenario = { ...batch, runs: 1000, latency: 200, rateLimit: { perSecond: 20 } }
    const policy = Policy.transient({ attempts: 8 })
    const alone = yield* TestRetry.simulate(policy, scenario)
    const throttled = yield* TestRetry.simulate(Policy.throttle(policy, Throttle.adaptive()), scenario)
    expect(alone.failed).toBeGreaterThan(500)
    expect(throttled.failed).toBe(0)
    expect(throttled.calls).toBeLessThan(alone.calls / 2)
  })
)

it.each([
  [20, "rateLimit must be"],
  [{}, "rateLimit.perSecond must be a finite number above 0"],
  [{ perSecond: 0 }, "rateLimit.perSecond must be"],
  [{ perSecond: Infinity }, "rateLimit.perSecond must be"],
  [{ perSecond: 1, burst: 0 }, "rateLimit.burst must be a number of at least 1"],
  [{ perSecond: 1, retryAfter: 5 }, "rateLimit.retryAfter must be"],
  [{ perSecond: 1, brust: 5 }, "brust"]
])("refuses the rate limit %o", (rateLimit, message) => {
  // @ts-expect-error: not all of these are rate limits
  expect(() => TestRetry.simulate({}, { ...batch, rateLimit })).toThrow(message)
})
