import { expect, it } from "@effect/vitest"
import { contention, strategies } from "../../bench/simulate/contention.ts"
import * as Fleet from "../../bench/simulate/fleet.ts"
import * as Mixed from "../../bench/simulate/mixed.ts"
import * as Outage from "../../bench/simulate/outage.ts"
import { compare } from "../../bench/simulate/random.ts"
import { batch, flaky } from "../../bench/simulate/scenarios.ts"
import * as Slowdown from "../../bench/simulate/slowdown.ts"
import * as Tail from "../../bench/simulate/tail.ts"
import { type Bounds, targets } from "../../bench/simulate/targets.ts"

it.each(strategies)("under contention, $name is true to AWS's results", async ({ aws, backoff }) => {
  const { time, writes } = await contention(backoff, 100, 10)
  expect(Math.abs(writes / aws.writes - 1)).toBeLessThan(0.05)
  expect(Math.abs(time / aws.time - 1)).toBeLessThan(0.1)
})

it("a server recovers sooner with jitter, and sooner still with a budget", async () => {
  const [plain, jitter, budget] = await Promise.all(Object.values(Outage.policies()).map(Outage.outage))
  expect(jitter!.recovery).toBeLessThan(plain!.recovery / 2)
  expect(budget!.recovery).toBeLessThan(jitter!.recovery / 2)
  expect(await Outage.outage(Outage.policies()["full jitter"])).toEqual(jitter)
})

it("hedging cuts the slow tail for little extra load", async () => {
  const [plain, hedged] = await Promise.all(Object.values(Tail.policies).map(Tail.tail))
  expect(hedged!.percentile(99)).toBeLessThan(plain!.percentile(99) / 5)
  expect(hedged!.extraLoad).toBeLessThan(0.06)
})

it("a budget that waits comes through an outage with no failed run and no stampede", async () => {
  const { calls, callsWhileDown, failed, p99 } = await Outage.outage(Outage.policies()["a budget that waits"])
  expect(failed).toBe(0)
  expect(calls).toBeLessThanOrEqual(10_500)
  expect(callsWhileDown).toBeLessThanOrEqual(2100)
  expect(p99).toBeLessThanOrEqual(30_000)
})

it("on a flaky server, a budget that waits saves the runs that a plain budget fails", async () => {
  const plain = await Fleet.fleet(flaky, Fleet.policies()["a budget"])
  const waiting = await Fleet.fleet(flaky, Fleet.policies()["a budget that waits"])
  expect(plain.failed).toBeGreaterThan(flaky.runs / 10)
  expect(waiting.failed).toBeLessThanOrEqual(6)
  expect(waiting.p99).toBeLessThanOrEqual(10_000)
})

it("a budget that waits feeds a whole batch to a server at about its capacity", async () => {
  const { calls, failed, p99 } = await Fleet.fleet(batch, Fleet.policies()["a budget that waits"])
  expect(failed).toBe(0)
  expect(calls).toBeLessThanOrEqual(12_500)
  expect(p99).toBeLessThanOrEqual(32_000)
})

it("hedging at a percentile follows a tenfold slowdown, where a fixed delay doubles the load", async () => {
  const fixed = await Slowdown.slowdown(Slowdown.tenfold, Slowdown.policies()["after 35 ms"])
  const { after, before, calls, failed } = await Slowdown.slowdown(Slowdown.tenfold, Slowdown.policies()["at p95"])
  expect(fixed.calls).toBeGreaterThan(15_000)
  expect(failed).toBe(0)
  expect(calls).toBeLessThanOrEqual(11_200)
  expect(before(99)).toBeLessThan(5 * before(50))
  expect(after(99)).toBeLessThan(5 * after(50))
})

it.each(Object.keys(targets))("the adaptive budget keeps its bounds: %s", async (name) => {
  const result = await Fleet.play(targets[name]!, "the adaptive budget")
  for (const [figure, most] of Object.entries(targets[name]!.atMost)) {
    expect(result[figure as keyof Bounds], figure).toBeLessThanOrEqual(most)
  }
})

it("under the adaptive budget, runs that always hang do not hold up the others", async () => {
  const { failed, p99 } = await Mixed.someHang(Fleet.policies()["the adaptive budget"])
  expect(failed).toBe(0)
  expect(p99).toBeLessThanOrEqual(5000)
})

it("failed writes do not hide an outage from the reads that share their adaptive budget", async () => {
  expect(await Mixed.readsAndWrites()).toBeLessThanOrEqual(30)
})

it("in a slow spell under a short deadline, the adaptive budget loses under 4 times the runs of jitter", async () => {
  const jitter = await Mixed.slowSpell(Fleet.policies()["full jitter"])
  expect(await Mixed.slowSpell(Fleet.policies()["the adaptive budget"])).toBeLessThan(4 * jitter)
})

it("in random scenarios, the adaptive budget seldom loses more runs than jitter alone", async () => {
  const results = []
  for (let seed = 1; seed <= 25; seed++) results.push(await compare(seed))
  expect(results.filter(({ isWorse }) => isWorse).length).toBeLessThanOrEqual(1)
  expect(results.filter(({ isBetter }) => isBetter).length).toBeGreaterThan(5)
})
