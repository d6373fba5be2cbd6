// A service that answers in about 20 ms, but stalls for 200 to 1,000 ms on 3 calls in 100, each by itself.
import { Policy, Retry } from "@reprise/core"
import { Effect, Random } from "effect"
import { arrivals, normal, percentiles, simulate, stopwatch } from "./world.ts"

const RUNS = 20_000

/** The policies that are compared. 35 ms is about the 95th percentile. */
export const policies = {
  "no hedging": Policy.make(),
  "hedge after 35 ms": Policy.make().pipe(Policy.hedge({ after: 35 }))
}

/** How many milliseconds a call takes, when this share of calls stall. */
export const latency = (stalling: number): Effect.Effect<number> =>
  Effect.gen(function* () {
    const stall = (yield* Random.next) < stalling ? yield* Random.nextBetween(200, 1000) : 0
    return stall + 20 * Math.exp(yield* normal(0, 0.25))
  })

const scenario = (policy: Policy.Policy) =>
  Effect.gen(function* () {
    let calls = 0
    const call = Effect.gen(function* () {
      calls++
      yield* Effect.sleep(yield* latency(0.03))
    })
    const timed = Effect.flatMap(stopwatch, (elapsed) => Effect.map(Retry.run(call, policy), elapsed))
    const percentile = percentiles(yield* arrivals(RUNS, 500, timed))
    return { extraLoad: calls / RUNS - 1, percentile }
  })

/** The latency at any percentile, and the copies as a share of the runs. */
export const tail = (policy: Policy.Policy) => simulate(1, scenario(policy))
