import { describe, expect, it } from "@effect/vitest"
import { Policy } from "@reprise/core"
import { throttled } from "../../bench/simulate/throttle/clients.ts"
import { quotaGone, slowCalls, strayHour } from "../../bench/simulate/throttle/extremes.ts"
import { measure, play, serverFor } from "../../bench/simulate/throttle/play.ts"
import { servers } from "../../bench/simulate/throttle/servers.ts"
import { workloads } from "../../bench/simulate/throttle/workloads.ts"
import { percentiles } from "../../bench/simulate/world.ts"

/** The cells that miss their target for time, and the bound that holds instead. The simulation's README says why. */
const misses: Record<string, number> = { "changing, steady": 1.3, "concurrency, bursts": 1.3 }

describe.each(Object.entries(servers))("the %s server", (name, server) => {
  it.each(Object.entries(workloads))("with %s, loses no run, and is near the ideal", async (pattern, workload) => {
    // The mean time of a run depends on the traffic that was drawn, so it takes more than one seed.
    const seeds = pattern === "bursts" || pattern === "steady" ? [1, 2, 3] : [1]
    const { failed, refusals, time } = await measure(throttled(), server, workload, seeds)
    expect(failed).toBe(0)
    expect(refusals).toBeLessThanOrEqual(name === "shared" ? 0.25 : 0.1)
    expect(time).toBeLessThanOrEqual(misses[`${name}, ${pattern}`] ?? (pattern === "bursts" ? 1.25 : 1.15))
  })

  it.each(["at once", "50 workers"] as const)("with %s and 3 attempts, loses at most 2 runs of 2,000", async (key) => {
    const { failed } = await play(throttled(Policy.transient()), server, workloads[key], 1)
    expect(failed).toBeLessThanOrEqual(2)
  })
})

it("loses no run on random servers, and finishes near the ideal", async () => {
  const results = []
  for (let seed = 1; seed <= 30; seed++) {
    results.push(await measure(throttled(), serverFor(seed), workloads[seed % 2 ? "at once" : "50 workers"], [seed]))
  }
  const time = percentiles(results.map((result) => result.time))
  expect(results.filter(({ failed }) => failed > 0)).toEqual([])
  expect(time(50)).toBeLessThanOrEqual(1.11)
  expect(time(90)).toBeLessThanOrEqual(1.8)
})

it("finishes 2,000 calls of 30 s within 32 s", async () => {
  const { failed, seconds } = await slowCalls()
  expect(failed).toBe(0)
  expect(seconds).toBeLessThanOrEqual(32)
})

it.each([1, 64, 500])("loses one run when call %i is told to wait an hour, and ends in two minutes", async (call) => {
  const { failed, seconds } = await strayHour(call)
  expect(failed).toBe(1)
  expect(seconds).toBeLessThanOrEqual(120)
})

it.each([undefined, 1000, 3_600_000])("ends every run when the quota is gone, with a wait of %s", async (wait) => {
  const { calls, failed, seconds } = await quotaGone(0, wait)
  expect(failed).toBe(2000)
  expect(calls).toBeLessThanOrEqual(300)
  expect(seconds).toBeLessThanOrEqual(7 * 60)
})
