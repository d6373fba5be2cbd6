// Never run: test/compiles.test.ts has the compiler check it.
import { Policy, Throttle } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import type { Effect } from "effect"
import { expectTypeOf } from "vitest"

declare const scenario: TestRetry.Scenario
declare const limited: TestRetry.RateLimitedScenario
declare const only503: Policy.Policy<TestRetry.SimulatedError>
declare const both: Policy.Policy<TestRetry.SimulatedError | TestRetry.SimulatedRefusal>

// Without a rate limit, every error is a 503.
expectTypeOf<TestRetry.SimulatedError["status"]>().toEqualTypeOf<503>()
TestRetry.simulate(only503, scenario)
TestRetry.simulate([only503, both], { runs: 1, perSecond: 1 })
TestRetry.simulate({ retryOn: (error) => expectTypeOf(error.status).toEqualTypeOf<503>() }, scenario)
TestRetry.simulate({ retryOn: (error) => expectTypeOf(error.status).toEqualTypeOf<503>() }, { runs: 1, perSecond: 1 })
expectTypeOf(scenario).toExtend<Parameters<typeof TestRetry.simulate>[1]>()

// With one, the policy must accept a 429 too.
TestRetry.simulate(both, limited)
TestRetry.simulate({ retryOn: (error) => expectTypeOf(error.status).toEqualTypeOf<429 | 503>() }, limited)
// @ts-expect-error: the policy does not know the refusal
TestRetry.simulate(only503, limited)
// @ts-expect-error: nor does it with the scenario written in place
TestRetry.simulate(only503, { runs: 1, perSecond: 1, rateLimit: { perSecond: 1 } })

const throttled = Policy.transient().pipe(Policy.throttle(Throttle.adaptive()))
expectTypeOf(TestRetry.simulate(throttled, { ...scenario, rateLimit: { perSecond: 1 } })).toEqualTypeOf<
  Effect.Effect<TestRetry.Simulation>
>()
