// Traffic that `TestRetry.simulate` cannot play: calls that hang, slow calls, and reads among writes.
import { Budget, Classifier, Policy, Retry } from "@reprise/core"
import { Effect, Random } from "effect"
import { type AnyPolicy, jittered } from "./fleet.ts"
import { arrivals, percentiles, simulate, stopwatch } from "./world.ts"

const unavailable = Effect.fail({ status: 503 })

/** One run in ten always hangs until its timeout, and 5% of other calls fail. Gives the figures of those others. */
export const someHang = async (policy: AnyPolicy, seed = 1) => {
  const timed = Policy.attemptTimeout(policy, "2 seconds")
  const call = Effect.flatMap(Random.next, (u) => Effect.delay(u < 0.05 ? unavailable : Effect.void, 50))
  const run = Effect.gen(function* () {
    const hangs = (yield* Random.next) < 0.1
    const elapsed = yield* stopwatch
    const hasFailed = yield* Effect.isFailure(Retry.run(hangs ? Effect.never : call, timed))
    return { hangs, hasFailed, took: elapsed() }
  })
  const others = (await simulate(seed, arrivals(6000, 50, run))).filter(({ hangs }) => !hangs)
  return {
    failed: others.filter(({ hasFailed }) => hasFailed).length,
    p99: percentiles(others.map(({ took }) => took))(99)
  }
}

/** Half the runs are reads and half are writes, and they share a budget. Gives the retries made in a 30 s outage. */
export const readsAndWrites = (seed = 1): Promise<number> =>
  simulate(
    seed,
    Effect.gen(function* () {
      const now = yield* stopwatch
      const reads = Policy.budget(jittered, Budget.adaptive())
      const writes = Policy.extend(reads, { retryOn: Classifier.unapplied })
      let retriesWhileDown = 0
      const run = Effect.flatMap(Random.next, (u) => {
        let calls = 0
        const call = Effect.suspend(() => {
          const isDown = now() >= 10_000 && now() < 40_000
          if (++calls > 1 && isDown) retriesWhileDown++
          return Effect.delay(isDown ? Effect.fail({ status: 502 }) : Effect.void, 50)
        })
        return Effect.exit(Retry.run(call, u < 0.5 ? reads : writes))
      })
      yield* arrivals(3000, 50, run)
      return retriesWhileDown
    })
  )

/** For 40 s, latency is random with a mean of 1.5 s, whatever the load. Gives how many of 4,500 runs fail. */
export const slowSpell = (policy: AnyPolicy, seed = 1): Promise<number> =>
  simulate(
    seed,
    Effect.gen(function* () {
      const now = yield* stopwatch
      const limited = policy.pipe(Policy.attemptTimeout("1 second"), Policy.deadline("5 seconds"))
      const call = Effect.flatMap(Random.next, (u) =>
        Effect.sleep(now() >= 20_000 && now() < 60_000 ? -1500 * Math.log(1 - u) : 50)
      )
      const results = yield* arrivals(4500, 50, Effect.isFailure(Retry.run(call, limited)))
      return results.filter(Boolean).length
    })
  )
