// A server that can do twice its usual load hangs, crashes, refuses every call for a while, and comes back.
import type { TestRetry } from "@reprise/core/testing"
import * as Fleet from "./fleet.ts"

/** When things happen, in milliseconds. */
export const [HANGS, RETURNS, END] = [10_000, 25_000, 70_000]

/** Calls a second that the server can answer. */
export const CAPACITY = 200

/** An outage of so many seconds. Runs go on arriving for 45 s after it. */
export const lasting = (seconds: number, perSecond = 100): TestRetry.Scenario => {
  const returns = HANGS + seconds * 1000
  return {
    runs: ((returns + END - RETURNS) / 1000) * perSecond,
    perSecond,
    capacity: Math.max(CAPACITY, 2 * perSecond),
    outage: { after: HANGS, lasting: seconds * 1000 }
  }
}

/** The policies that are compared. */
export const policies = () => ({ "plain retries": Fleet.plain, ...Fleet.policies() })

/** An outage of 15 s, at 100 runs a second. */
export const outage = (policy: Fleet.AnyPolicy) => Fleet.fleet(lasting((RETURNS - HANGS) / 1000), policy)
