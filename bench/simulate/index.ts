// Runs each simulation, prints its figures, and draws its charts into docs/charts.
import { writeFileSync } from "node:fs"
import type { TestRetry } from "@reprise/core/testing"
import { type Chart, draw } from "./chart.ts"
import { contention, strategies } from "./contention.ts"
import * as Fleet from "./fleet.ts"
import { nearCapacity, variants } from "./nearCapacity.ts"
import * as Outage from "./outage.ts"
import { compare, randomCase } from "./random.ts"
import * as Scenarios from "./scenarios.ts"
import * as Slowdown from "./slowdown.ts"
import * as Tail from "./tail.ts"
import { storm, targets } from "./targets.ts"
import { showThrottle } from "./throttle/show.ts"

const save = (name: string, ...charts: Array<Chart>): void =>
  writeFileSync(new URL(`../../docs/charts/${name}.svg`, import.meta.url), draw(charts))

const table = (title: string, rows: Array<{ name: string } & Record<string, unknown>>): void => {
  console.log(`\n${title}`)
  console.table(Object.fromEntries(rows.map(({ name, ...row }) => [name, row])))
}

const rounded = (value: number): number => Math.round(value * 10) / 10

/** Runs one variant after another. */
const each = async <A, B>(variants: Iterable<A>, run: (variant: A) => Promise<B>): Promise<Array<B>> => {
  const results: Array<B> = []
  for (const variant of variants) results.push(await run(variant))
  return results
}

const compareWithAws = async (): Promise<void> => {
  const rows = await each(strategies, async ({ aws, backoff, name }) => {
    const { time, writes } = await contention(backoff, 100, 100)
    const [writesOff, timeOff] = [100 * (writes / aws.writes - 1), 100 * (time / aws.time - 1)]
    if (Math.abs(writesOff) > 5 || Math.abs(timeOff) > 10) {
      console.error(`${name} is more than 5% from AWS's writes, or 10% from its time`)
      process.exitCode = 1
    }
    const [ms, off] = [Math.round(time), rounded(writesOff)]
    return { name, writes: Math.round(writes), "writes, % from AWS": off, ms, "ms, % from AWS": rounded(timeOff) }
  })
  table("Contention: 100 clients, the mean of 100 trials", rows)
}

const drawContention = async (): Promise<void> => {
  const curves = await each(strategies, async ({ backoff, name }) => ({
    name,
    means: await each([10, 25, 50, 75, 100], async (clients) => ({
      clients,
      ...(await contention(backoff, clients, 10))
    }))
  }))
  const lines = (key: "writes" | "time"): Chart["lines"] =>
    curves.map(({ means, name }) => ({ name, points: means.map((mean) => [mean.clients, mean[key]]) }))
  const x = { label: "clients", ticks: [0, 25, 50, 75, 100] }
  const writes = { label: "writes", ticks: [0, 500, 1000, 1500, 2000, 2500] }
  const time = { label: "milliseconds (log scale)", ticks: [100, 1000, 10_000, 100_000], scale: Math.log }
  save("contention-writes", { title: "Writes until every client has succeeded", x, y: writes, lines: lines("writes") })
  save("contention-time", { title: "Time until every client has succeeded", x, y: time, lines: lines("time") })
}

type Result = Awaited<ReturnType<typeof Fleet.fleet>>

const grouped = (value: number): string => value.toLocaleString("en")

const figures = ({ calls, failed, p99 }: Result) => ({ "failed runs": failed, calls, "p99 s": rounded(p99 / 1000) })

const SECONDS = Array.from({ length: Outage.END / 1000 }, (_, second) => second)

const loadOf = ({ seconds }: Result): Array<number> => SECONDS.map((second) => seconds[second]?.calls ?? 0)

const drawOutage = (results: Array<Result & { name: string }>): void => {
  const x = { label: "seconds", ticks: [0, 10, 20, 30, 40, 50, 60, 70] }
  const band = { label: "server down", from: Outage.HANGS / 1000, to: Outage.RETURNS / 1000 }
  const pen = (name: string) => ({ name: name.replace(/^the /, "") })
  const load: Chart = {
    title: "Load on a server through an outage",
    x,
    y: { label: "calls a second", ticks: [0, 200, 400, 600, 800, 1000, 1200] },
    band,
    level: { label: "capacity", at: Outage.CAPACITY },
    lines: results.map((result) => ({
      ...pen(result.name),
      note: `${grouped(result.calls)} calls`,
      points: loadOf(result).map((calls, second) => [second + 0.5, calls])
    }))
  }
  const failures: Chart = {
    title: "Runs that fail",
    x,
    y: { label: "failed runs so far", ticks: [0, 100, 200, 300, 400] },
    band,
    lines: results.map(({ failed, name, seconds }) => ({
      ...pen(name),
      note: `${grouped(failed)} failed`,
      points: [...SECONDS, SECONDS.length].map((second) => [
        second,
        seconds.slice(0, second).reduce((sum, row) => sum + row.failed, 0)
      ])
    }))
  }
  save("outage", load, failures)
}

const showOutage = async (): Promise<void> => {
  const results = await each(Object.entries(Outage.policies()), async ([name, policy]) => ({
    name,
    ...(await Outage.outage(policy))
  }))
  table(
    "Outage",
    results.map((result) => ({
      name: result.name,
      ...figures(result),
      "calls while down": result.callsWhileDown,
      "peak calls/s": result.peak,
      "seconds to recover": rounded(result.recovery / 1000)
    }))
  )
  drawOutage(results.filter(({ name }) => ["plain retries", "full jitter", "the adaptive budget"].includes(name)))
}

const showFleet = async (title: string, scenario: TestRetry.Scenario): Promise<void> => {
  const rows = await each(Object.entries(Fleet.policies()), async ([name, policy]) => ({
    name,
    ...figures(await Fleet.fleet(scenario, policy))
  }))
  table(title, rows)
}

const showSweep = async (): Promise<void> => {
  const rows = await each(Object.entries(Scenarios.sweep), async ([name, scenario]) => {
    const cells = await each(Object.entries(Fleet.policies()), async ([column, policy]) => {
      const result = await Fleet.fleet(scenario, policy)
      return [column, Object.values(figures(result)).map(grouped).join(" / ")] as const
    })
    return { name, runs: scenario.runs, ...Object.fromEntries(cells) }
  })
  table("Other conditions: failed runs / calls / p99 in seconds", rows)
}

const showSlowdown = async (): Promise<void> => {
  const rows = await each(Object.entries(Slowdown.policies()), async ([name, policy]) => {
    const { after, all, before, calls, failed } = await Slowdown.slowdown(Slowdown.tenfold, policy)
    return {
      name,
      "failed runs": failed,
      calls,
      "p99 ms": Math.round(all(99)),
      "p50 before": Math.round(before(50)),
      "p99 before": Math.round(before(99)),
      "p50 after": Math.round(after(50)),
      "p99 after": Math.round(after(99))
    }
  })
  table("Hedging while latency grows tenfold", rows)
}

const showSlowdownSweep = async (): Promise<void> => {
  const rows = await each(Object.entries(Slowdown.sweep), async ([name, scenario]) => {
    const cells = await each(Object.entries(Slowdown.policies()), async ([column, policy]) => {
      const { after, calls } = await Slowdown.slowdown(scenario, policy)
      return [column, `${grouped(calls)} / ${grouped(Math.round(after(99)))}`] as const
    })
    return { name, ...Object.fromEntries(cells) }
  })
  table("Hedging in other conditions: calls / p99 of the second half in ms", rows)
}

const showTail = async (): Promise<void> => {
  const results = await each(Object.entries(Tail.policies), async ([name, policy]) => ({
    name,
    ...(await Tail.tail(policy))
  }))
  table(
    "Slow tail",
    results.map(({ extraLoad, name, percentile }) => ({
      name,
      ...Object.fromEntries([50, 95, 99, 99.9].map((p) => [`p${p} ms`, Math.round(percentile(p))])),
      "extra load %": rounded(100 * extraLoad)
    }))
  )
  const percentiles = Array.from({ length: 101 }, (_, step) => 100 - 50 / 500 ** (step / 100))
  save("tail", {
    title: "Latency when 3 calls in 100 stall",
    x: { label: "percentile", ticks: [50, 90, 95, 99, 99.9], scale: (p) => -Math.log(100 - p) },
    y: { label: "milliseconds (log scale)", ticks: [10, 30, 100, 300, 1000], scale: Math.log },
    lines: results.map(({ name, percentile }) => ({ name, points: percentiles.map((p) => [p, percentile(p)]) }))
  })
}

const showTargets = async (): Promise<void> => {
  const cases = { ...targets, "retry storm at 93% of capacity": storm(186) }
  const rows = await each(Object.entries(cases), async ([name, each]) => {
    const result = await Fleet.play(each, "the adaptive budget")
    return {
      name,
      "failed, jitter": (await Fleet.play(each, "full jitter")).failed,
      "failed, fixed budget that waits": (await Fleet.play(each, "a budget that waits")).failed,
      ...figures(result),
      peak: result.peak,
      ...(each.scenario.outage && { "load while down": Number(result.loadWhileDown.toFixed(2)) })
    }
  })
  table("The adaptive budget", rows)
}

const showNearCapacity = async (): Promise<void> => {
  const rows = await each(variants, async (name) => {
    const { downFor, failed, lateCalls } = await nearCapacity(name)
    return {
      name,
      "failed runs": failed,
      "calls that timed out": lateCalls,
      "seconds down": Math.round(downFor / 1000)
    }
  })
  table("A stall at 93% of capacity, in 120 s of traffic", rows)
}

const showRandom = async (): Promise<void> => {
  const results = await each(
    Array.from({ length: 300 }, (_, index) => index + 1),
    compare
  )
  const total = (key: "jitter" | "adaptive"): string => grouped(results.reduce((sum, each) => sum + each[key], 0))
  const worse = results.filter(({ isWorse }) => isWorse)
  console.log(
    `\n${results.length} random scenarios. Runs lost: ${total("jitter")} with jitter, ${total("adaptive")} adaptive.`
  )
  console.log(
    `Adaptive is clearly better in ${results.filter(({ isBetter }) => isBetter).length}, and clearly worse in ${worse.length}.`
  )
  console.log(`It loses more runs, by any margin, in ${results.filter((each) => each.adaptive > each.jitter).length}.`)
  for (const { adaptive, jitter, seed } of worse) {
    const { policy, processes, scenario } = randomCase(seed)
    console.log(
      `\n${adaptive} against ${jitter}, in ${processes} processes; ${String(policy)}\n${JSON.stringify(scenario)}`
    )
  }
}

const parts: Record<string, Array<() => Promise<void>>> = {
  contention: [compareWithAws, drawContention],
  outage: [showOutage],
  adaptive: [showTargets],
  breaker: [showNearCapacity],
  sweep: [() => showFleet("Flaky server", Scenarios.flaky), () => showFleet("Batch", Scenarios.batch), showSweep],
  hedging: [showTail, showSlowdown, showSlowdownSweep],
  random: [showRandom],
  throttle: [showThrottle]
}

for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts)) {
  const steps = parts[name]
  if (!steps) throw new Error(`There is no simulation "${name}". There are: ${Object.keys(parts).join(", ")}`)
  for (const step of steps) await step()
}
