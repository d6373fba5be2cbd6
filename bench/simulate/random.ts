// Scenarios made at random, so that the adaptive budget is judged on more than those that it was designed for.
import { Policy } from "@reprise/core"
import { Effect, Random } from "effect"
import { type Case, jittered, play } from "./fleet.ts"

/** The case for a seed. */
export const randomCase = (seed: number): Case => {
  const random = Effect.runSync(Random.withSeed(Random.Random, `scenario ${seed}`))
  const next = (): number => random.nextDoubleUnsafe()
  const pick = <T>(...choices: Array<T>): T => choices[Math.floor(next() * choices.length)] as T
  /** Small values are as likely as large ones. */
  const between = (low: number, high: number): number => Math.round(low * (high / low) ** next())

  const isBatch = next() < 0.25
  const perSecond = isBatch ? Infinity : between(1, 200)
  const capacity = isBatch ? between(20, 500) : Math.max(2, Math.round(perSecond * (1.3 + 4 * next())))
  const failing = pick(0, 0, 0, 0.05, 0.2, 0.4, 0.6)
  const period = between(500, 15_000)
  const outage = { after: between(1000, 20_000), lasting: between(2000, 200_000) }
  const flapping = Array.from({ length: 12 }, (_, n) => ({ after: 5000 + n * period, failing: n % 2 ? failing : 1 }))
  const resizing = [0.1 + next(), 0.1 + next(), 0.1 + next(), 1].map((share, n) => ({
    after: 5000 + n * 15_000,
    capacity: capacity * share
  }))
  return {
    scenario: {
      seed,
      runs: isBatch ? between(100, 5000) : Math.min(8000, perSecond * between(40, 150)),
      perSecond,
      capacity: next() < 0.2 ? Infinity : capacity,
      latency: between(5, 3000),
      failing,
      hopeless: pick(0, 0, 0, 0.02, 0.1, 0.3),
      queue: pick(5, 50, 50, 500),
      ...pick<object>({}, { outage }, { outage }, { changes: flapping }, { changes: resizing })
    },
    policy: pick(Policy.make(), jittered, jittered, Policy.attemptTimeout(jittered, "4 seconds")),
    processes: pick(1, 1, 1, 4, 20)
  }
}

/** The runs that could have succeeded and did not, with jitter alone and with the adaptive budget. */
export const compare = async (seed: number) => {
  const lost = async (name: "full jitter" | "the adaptive budget"): Promise<number> => {
    const { failed, hopeless } = await play(randomCase(seed), name)
    return failed - hopeless
  }
  const [jitter, adaptive] = [await lost("full jitter"), await lost("the adaptive budget")]
  // Two counts of chance events differ by about the square root of their sum.
  const noise = 3 * Math.sqrt(jitter + adaptive)
  return { seed, jitter, adaptive, isWorse: adaptive > jitter + noise, isBetter: adaptive < jitter - noise }
}
