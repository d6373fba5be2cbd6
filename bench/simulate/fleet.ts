// A fleet of runs that share one policy and one server, and what becomes of them.
import { Backoff, Budget, Jitter, Policy, Retry } from "@reprise/core"
import { Effect, Random } from "effect"
import { arrivals, percentiles, simulate, stopwatch } from "./world.ts"

/** The traffic and the server. Times are in milliseconds. */
export interface Scenario {
  readonly runs: number
  /** Runs that start in a second. `Infinity` starts them all at once. */
  readonly perSecond: number
  /** Calls a second that the server can answer. It queues 50 and refuses the rest. No limit by default. */
  readonly capacity?: number
  /** Is added to every answer, a refusal too. None by default. */
  readonly latency?: number
  /** The share of calls that fail at random. None by default. */
  readonly failing?: number
  /** The server holds every call, drops them all at once, and refuses the rest until it returns. */
  readonly outage?: { readonly hangs: number; readonly crashes: number; readonly returns: number }
}

const QUEUE = 50

const backoff = Backoff.exponential("1 second").pipe(Backoff.capped("8 seconds"))

/** 8 attempts, with exponential waits from 1 s to 8 s. */
export const plain = Policy.make({ attempts: 8, backoff })

/** The same, with full jitter. */
export const jittered = Policy.extend(plain, { backoff: Jitter.full(backoff) })

/** The policies that are compared, each with a new budget. */
export const policies = () => ({
  "full jitter": jittered,
  "a budget": Policy.budget(jittered, Budget.makeUnsafe()),
  "a budget that refunds": Policy.budget(jittered, Budget.makeUnsafe({ refund: true })),
  "a budget that waits": Policy.budget(jittered, Budget.makeUnsafe({ wait: "2 minutes" }))
})

const serverOf = ({ capacity = Infinity, failing = 0, latency = 0, outage }: Scenario, elapsed: () => number) => {
  const serviceTime = 1000 / capacity
  const seen = { callTimes: new Array<number>(), callsWhileDown: 0, lastRefusal: 0 }
  let busyUntil = 0

  const failAfter = (millis: number, error: string) => Effect.delay(Effect.fail(error), millis)
  const call = Effect.gen(function* () {
    const now = elapsed()
    seen.callTimes.push(now)
    if (outage && now >= outage.hangs && now < outage.returns) {
      seen.callsWhileDown++
      // The crash drops every held call at once, which is what puts their retries in step.
      return yield* failAfter(Math.max(0, outage.crashes - now) + latency, "down")
    }
    if (busyUntil - now > QUEUE * serviceTime) {
      seen.lastRefusal = now
      return yield* latency > 0 ? failAfter(latency, "overloaded") : Effect.fail("overloaded")
    }
    busyUntil = Math.max(busyUntil, now) + serviceTime
    const took = busyUntil - now + latency
    if (failing > 0 && (yield* Random.next) < failing) return yield* failAfter(took, "flaky")
    return yield* Effect.sleep(took)
  })
  return { call, seen }
}

const play = (scenario: Scenario, policy: Policy.Policy) =>
  Effect.gen(function* () {
    const elapsed = yield* stopwatch
    const { call, seen } = serverOf(scenario, elapsed)
    const run = Effect.gen(function* () {
      const start = elapsed()
      const isServed = yield* Effect.isSuccess(Retry.run(call, policy))
      return { isServed, start, end: elapsed() }
    })
    const runs = yield* arrivals(scenario.runs, scenario.perSecond, run)
    const failureTimes = runs.filter(({ isServed }) => !isServed).map(({ end }) => end)
    return {
      failed: failureTimes.length,
      failureTimes,
      calls: seen.callTimes.length,
      callTimes: seen.callTimes,
      callsWhileDown: seen.callsWhileDown,
      /** Of all runs, the failed ones too. */
      p99: percentiles(runs.map(({ end, start }) => end - start))(99),
      /** From the server's return to the last call that it had to refuse. */
      recovery: Math.max(0, seen.lastRefusal - (scenario.outage?.returns ?? 0))
    }
  })

/** What a scenario's runs and calls come to under a policy. */
export const fleet = (scenario: Scenario, policy: Policy.Policy, seed = 1) => simulate(seed, play(scenario, policy))
