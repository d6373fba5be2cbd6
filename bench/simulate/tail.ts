// A service that answers in about 20 ms, but stalls for 200 to 1,000 ms on 3 calls in 100, each by itself.
import { Policy, Retry } from "@reprise/core"
import { Effect, Random } from "effect"
import { arrivals, normal, simulate, stopwatch } from "./world.ts"

const RUNS = 20_000

/** The policies that are compared. 35 ms is about the 95th percentile. */
export const policies = {
  "no hedging": Policy.make(),
  "hedge after 35 ms": Policy.make().pipe(Policy.hedge({ after: 35 }))
}

const scenario = (policy: Policy.Policy) =>
  Effect.gen(function* () {
    let calls = 0
    const call = Effect.gen(function* () {
      calls++
      const stall = (yield* Random.next) < 0.03 ? yield* Random.nextBetween(200, 1000) : 0
      yield* Effect.sleep(stall + 20 * Math.exp(yield* normal(0, 0.25)))
    })
    const timed = Effect.flatMap(stopwatch, (elapsed) => Effect.map(Retry.run(call, policy), elapsed))
    const latencies = (yield* arrivals(RUNS, 500, timed)).sort((a, b) => a - b)
    return {
      extraLoad: calls / RUNS - 1,
      percentile: (p: number) => latencies[Math.ceil((p / 100) * RUNS) - 1] ?? NaN
    }
  })

/** The latency at any percentile, and the copies as a share of the runs. */
export const tail = (policy: Policy.Policy) => simulate(1, scenario(policy))
