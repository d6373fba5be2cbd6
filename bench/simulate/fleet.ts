// The policies that a fleet is simulated under.
import { Backoff, Budget, Jitter, Policy } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"

/** A policy that may have a timeout. */
export type AnyPolicy = Policy.Policy<unknown, unknown, unknown>

const backoff = Backoff.exponential("1 second").pipe(Backoff.capped("8 seconds"))

/** 8 attempts, with exponential waits from 1 s to 8 s. */
export const plain = Policy.make({ attempts: 8, backoff })

/** The same, with full jitter. */
export const jittered = Policy.extend(plain, { backoff: Jitter.full(backoff) })

/** The policies that are compared, each with a new budget. */
export const policies = (base: AnyPolicy = jittered) => ({
  "full jitter": base,
  "a budget": Policy.budget(base, Budget.makeUnsafe()),
  "a budget that refunds": Policy.budget(base, Budget.makeUnsafe({ refund: true })),
  "a budget that waits": Policy.budget(base, Budget.makeUnsafe({ wait: "2 minutes" })),
  "the adaptive budget": Policy.budget(base, Budget.adaptive())
})

/** What a scenario comes to under a policy, or under one for each process. */
export const fleet = async (scenario: TestRetry.Scenario, policy: AnyPolicy | Array<AnyPolicy>) => {
  const result = await Effect.runPromise(TestRetry.simulate(policy, scenario))
  const { after = 0, lasting = 0 } = scenario.outage ?? {}
  const lastRefusal = result.seconds.findLast(({ refused }) => refused > 0)?.second ?? -1
  return {
    ...result,
    /** Milliseconds from the server's return to the end of the last second in which it had to refuse a call. */
    recovery: Math.max(0, (lastRefusal + 1) * 1000 - Number(after) - Number(lasting)),
    /** Calls during the outage, as a multiple of the first attempts that are expected in that time. */
    loadWhileDown: result.callsWhileDown / ((Number(lasting) / 1000) * scenario.perSecond)
  }
}

/** A scenario with a policy of its own, or with several processes. */
export interface Case {
  readonly scenario: TestRetry.Scenario
  readonly policy?: AnyPolicy
  readonly processes?: number
}

/** Plays a case under one of `policies`. Each process has its own budget. */
export const play = ({ policy, processes = 1, scenario }: Case, name: keyof ReturnType<typeof policies>) =>
  fleet(
    scenario,
    Array.from({ length: processes }, () => policies(policy)[name])
  )
