// The other troubles that a fleet meets, and the variations on each.
import type { TestRetry } from "@reprise/core/testing"
import { lasting } from "./outage.ts"

type Scenario = TestRetry.Scenario

/** A server that is never overloaded, and fails at random. */
export const flaky: Scenario = { runs: 6000, perSecond: 100, latency: 100, failing: 0.35 }

/** Far more runs at once than the server can take. */
export const batch: Scenario = { runs: 5000, perSecond: Infinity, capacity: 200, latency: 50 }

/** Other rates, latencies, shares of failures and lengths of outage. */
export const sweep: Record<string, Scenario> = {
  "outage of 5 s": lasting(5),
  "outage of 60 s": lasting(60),
  "outage of 110 s": lasting(110),
  "outage of 180 s": lasting(180),
  "outage of 15 s, 1 run/s": lasting(15, 1),
  "outage of 60 s, 1 run/s": lasting(60, 1),
  "outage of 60 s, 10 runs/s": lasting(60, 10),
  "outage of 30 s, 500 runs/s": lasting(30, 500),
  "outage of 15 s, calls of 2 s": { ...lasting(15), latency: 2000 },
  "outage of 15 s, capacity 110/s": { ...lasting(15), capacity: 110 },
  "flaky, 10% fail": { ...flaky, failing: 0.1 },
  "flaky, 50% fail": { ...flaky, failing: 0.5 },
  "flaky, 70% fail": { ...flaky, failing: 0.7 },
  "flaky, 5 runs/s": { ...flaky, runs: 300, perSecond: 5 },
  "flaky, 500 runs/s": { ...flaky, runs: 30_000, perSecond: 500 },
  "flaky, calls of 5 s": { ...flaky, latency: 5000 },
  "batch of 500": { ...batch, runs: 500 },
  "batch of 12,000": { ...batch, runs: 12_000 },
  "batch, calls of 1 s": { ...batch, latency: 1000 },
  "batch, calls of 5 s": { ...batch, latency: 5000 },
  "batch, capacity 20/s": { ...batch, capacity: 20 },
  "batch, 10% fail": { ...batch, failing: 0.1 },
  "batch, 35% fail": { ...batch, failing: 0.35 }
}
