// The service with a slow tail, whose every latency changes halfway through.
import { Budget, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"
import { jittered } from "./fleet.ts"
import { latency } from "./tail.ts"
import { arrivals, percentiles, simulate, stopwatch } from "./world.ts"

const RUNS = 10_000

/** The traffic and the service. */
export interface Scenario {
  readonly perSecond: number
  /** The share of calls that stall. */
  readonly stalling: number
  /** What latencies are multiplied by in the second half, stalls included. */
  readonly growth: number
}

/** 3 calls in 100 stall, and latency grows tenfold. */
export const tenfold: Scenario = { perSecond: 500, stalling: 0.03, growth: 10 }

/** Other rates, shares of stalls and changes of latency. */
export const sweep: Record<string, Scenario> = {
  "20 runs/s": { ...tenfold, perSecond: 20 },
  "5,000 runs/s": { ...tenfold, perSecond: 5000 },
  "none stall": { ...tenfold, stalling: 0 },
  "5% stall": { ...tenfold, stalling: 0.05 },
  "10% stall": { ...tenfold, stalling: 0.1 },
  "latency grows 100-fold": { ...tenfold, growth: 100 },
  "latency falls tenfold": { ...tenfold, growth: 0.1 }
}

/** The policies that are compared, each with nothing learnt yet. */
export const policies = () => {
  const atPercentile = () => Policy.hedge(jittered, { after: 35, percentile: 95 })
  return {
    "no hedging": jittered,
    "after 35 ms": Policy.hedge(jittered, { after: 35 }),
    "at p95": atPercentile(),
    "at p95, with a budget": Policy.budget(atPercentile(), Budget.makeUnsafe({ wait: "2 minutes" }))
  }
}

const play = ({ growth, perSecond, stalling }: Scenario, policy: Policy.Policy) =>
  Effect.gen(function* () {
    let [started, calls] = [0, 0]
    const isLate = (): boolean => started > RUNS / 2
    const call = Effect.flatMap(latency(stalling), (millis) => {
      calls++
      return Effect.sleep(isLate() ? millis * growth : millis)
    })
    const run = Effect.gen(function* () {
      started++
      const elapsed = yield* stopwatch
      const isServed = yield* Effect.isSuccess(Retry.run(call, policy))
      return { isServed, took: elapsed() }
    })
    const runs = yield* arrivals(RUNS, perSecond, run)
    const times = runs.map(({ took }) => took)
    return {
      failed: runs.filter(({ isServed }) => !isServed).length,
      calls,
      all: percentiles(times),
      before: percentiles(times.slice(0, RUNS / 2)),
      after: percentiles(times.slice(RUNS / 2))
    }
  })

/** The failed runs, the calls, and the latency at any percentile: of all runs, and of each half. */
export const slowdown = (scenario: Scenario, policy: Policy.Policy, seed = 1) => simulate(seed, play(scenario, policy))
