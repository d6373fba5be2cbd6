// Prints the throttle's simulations.
import { Policy } from "@reprise/core"
import { percentiles } from "../world.ts"
import { type Client, clients, throttled } from "./clients.ts"
import { quotaGone, slowCalls, strayHour } from "./extremes.ts"
import { measure, serverFor } from "./play.ts"
import { hardServers, type Server, servers } from "./servers.ts"
import { workloads } from "./workloads.ts"

const RANDOM_SERVERS = 40

const showTable = async (title: string, client: Client, among: Record<string, Server>, seeds = [1]): Promise<void> => {
  const rows: Record<string, Record<string, string>> = {}
  for (const [name, server] of Object.entries(among)) {
    const row: Record<string, string> = (rows[name] = {})
    for (const [column, workload] of Object.entries(workloads)) {
      const { failed, refusals, time } = await measure(client, server, workload, seeds)
      row[column] = `${failed} / ${refusals.toFixed(3)} / ${time.toFixed(2)}`
    }
  }
  console.log(`\n${title}, seeds ${seeds.join(", ")}: failed runs / refusals for each success / time against the ideal`)
  console.table(rows)
}

const showRandom = async (): Promise<void> => {
  const results = []
  for (let seed = 1; seed <= RANDOM_SERVERS; seed++) {
    const server = serverFor(seed)
    for (const [workload, play] of Object.entries(workloads)) {
      const groups = ["all", workload, server.kind, server.processes === 1 ? "one process" : "three processes"]
      results.push({ groups, ...(await measure(throttled(), server, play, [seed])) })
    }
  }
  const rows: Record<string, unknown> = {}
  for (const group of new Set(results.flatMap(({ groups }) => groups).sort())) {
    const members = results.filter(({ groups }) => groups.includes(group))
    const time = percentiles(members.map((member) => Number(member.time.toFixed(2))))
    const failed = members.reduce((sum, member) => sum + member.failed, 0)
    rows[group] = { cases: members.length, "failed runs": failed, median: time(50), p90: time(90), worst: time(100) }
  }
  console.log(`\nThe throttle on ${RANDOM_SERVERS} random servers: time against the ideal`)
  console.table(rows)
}

const showExtremes = async (): Promise<void> => {
  console.log("\nThe throttle with 2,000 runs at once")
  console.table({
    "calls of 30 s, never refused": await slowCalls(),
    "call 1 is told to wait an hour": await strayHour(1),
    "call 500 is told to wait an hour": await strayHour(500),
    "no quota": await quotaGone(0),
    "no quota, with waits of 1 s": await quotaGone(0, 1000),
    "no quota after 100 calls": await quotaGone(100)
  })
}

/** Prints the throttle's own figures, and then those of the other clients. */
export const showThrottle = async (): Promise<void> => {
  await showTable("Rate limits with the throttle", throttled(), servers, [1, 2, 3])
  await showTable("Rate limits with 3 attempts and the throttle", throttled(Policy.transient()), servers)
  await showTable("Hard rate limits with the throttle", throttled(), hardServers)
  await showExtremes()
  await showRandom()
  for (const [name, client] of Object.entries(clients)) await showTable(`Rate limits with ${name}`, client, servers)
}
