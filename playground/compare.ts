// Plays the user's policy, and plain retries, against the same trouble.
import { Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import { policyOf } from "./policy.ts"
import type { Settings } from "./settings.ts"

/** What came of one policy. */
export interface Result {
  /** The waits of a lone run whose every call fails, in milliseconds. */
  readonly waits: ReadonlyArray<number>
  readonly fleet: TestRetry.Simulation
}

/** Plain retries have the same attempts and backoff, with no jitter, budget or throttle. */
export interface Comparison {
  readonly yours: Result
  readonly plain: Result
}

/** The trouble that the settings describe. */
export const scenarioOf = (settings: Settings): TestRetry.RateLimitedScenario => {
  const { after, capacity, failing, lasting, latency, limit, outage, perSecond, rateLimit, runs } = settings
  return {
    runs,
    perSecond,
    capacity,
    latency,
    failing: failing / 100,
    rateLimit: rateLimit === "none" ? undefined : { perSecond: limit, retryAfter: rateLimit === "retryAfter" },
    outage: outage === "none" ? undefined : { kind: outage, after: after * 1000, lasting: lasting * 1000 }
  }
}

const resultOf = (settings: Settings): Effect.Effect<Result> =>
  Effect.gen(function* () {
    const loneRun = Effect.fail("down").pipe(Retry.run(policyOf(settings)), Random.withSeed(1))
    const { waits } = yield* TestRetry.trace(loneRun)
    const fleet = yield* TestRetry.simulate(policyOf(settings), scenarioOf(settings))
    return { waits, fleet }
  })

/** The same settings always give the same comparison. */
export const compare = (settings: Settings): Effect.Effect<Comparison> =>
  Effect.all({
    yours: resultOf(settings),
    plain: resultOf({ ...settings, jitter: "none", budget: "none", throttle: "none" })
  })
