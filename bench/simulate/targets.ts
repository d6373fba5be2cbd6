// The scenarios that the adaptive budget must come through, and the most that each figure may be.
import { Policy } from "@reprise/core"
import { type Case, jittered } from "./fleet.ts"
import { lasting } from "./outage.ts"
import { batch, flaky } from "./scenarios.ts"

/** Upper bounds. `p99` and `slowest` are in milliseconds. */
export type Bounds = Partial<Record<"failed" | "calls" | "peak" | "p99" | "slowest" | "loadWhileDown", number>>

const stall = { after: 10_000, lasting: 5000, kind: "stall" } as const

/** The server works even on calls whose callers have given up, so retries can keep it down after the stall. */
export const storm = (perSecond: number): Case => ({
  scenario: { runs: 18_000, perSecond, capacity: 200, queue: Infinity, outage: stall },
  policy: Policy.attemptTimeout(jittered, "1 second")
})

/** By name. */
export const targets: Record<string, Case & { readonly atMost: Bounds }> = {
  "outage of 15 s": { scenario: lasting(15), atMost: { failed: 0, loadWhileDown: 1.1, peak: 400, p99: 26_000 } },
  "outage of 180 s": { scenario: lasting(180), atMost: { failed: 0, loadWhileDown: 1.1, peak: 400, p99: 300_000 } },
  "outage of 60 s, 1 run/s": { scenario: lasting(60, 1), atMost: { failed: 0, p99: 75_000 } },
  "outage of 180 s, 1 run/s, 3 attempts": {
    scenario: { ...lasting(180, 1), runs: 200 },
    policy: Policy.make(),
    atMost: { failed: 20 }
  },
  "70% of calls fail": { scenario: { ...flaky, failing: 0.7 }, atMost: { failed: 400, p99: 40_000 } },
  batch: { scenario: batch, atMost: { failed: 0, calls: 12_500, peak: 400, p99: 35_000 } },
  "batch, calls of 5 s": { scenario: { ...batch, latency: 5000 }, atMost: { failed: 0, calls: 13_000, p99: 95_000 } },
  "batch, 35% fail": { scenario: { ...batch, failing: 0.35 }, atMost: { failed: 25, p99: 80_000 } },
  "batch, 2% can never succeed": {
    scenario: { runs: 2000, perSecond: Infinity, latency: 50, failing: 0.1, hopeless: 0.02 },
    atMost: { slowest: 120_000 }
  },
  "outage of 15 s, 20 processes": {
    scenario: lasting(15),
    processes: 20,
    atMost: { failed: 5, loadWhileDown: 1.25, p99: 30_000 }
  },
  "retry storm": { ...storm(150), atMost: { failed: 20, p99: 170_000 } }
}
