import { expect, it } from "@effect/vitest"
import { contention, strategies } from "../bench/simulate/contention.ts"
import * as Outage from "../bench/simulate/outage.ts"
import * as Tail from "../bench/simulate/tail.ts"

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
