// Shows a comparison as a table and three charts. A sentence under each chart says what it shows.
import type { TestRetry } from "@reprise/core/testing"
import { chartIn } from "./chart.ts"
import type { Comparison, Result } from "./compare.ts"
import { byId, element } from "./dom.ts"
import type { Settings } from "./settings.ts"

const drawLoad = chartIn(byId("load-chart"))
const drawFailed = chartIn(byId("failed-chart"))
const drawWaits = chartIn(byId("waits-chart"))

const count = (value: number): string => value.toLocaleString("en")

const duration = (millis: number): string =>
  millis < 1000 ? `${Math.round(millis)}\u00a0ms` : `${count(Math.round(millis / 100) / 10)}\u00a0s`

const measures: Record<string, (fleet: TestRetry.Simulation) => string> = {
  "Failed runs": ({ failed }) => count(failed),
  "Calls in all": ({ calls }) => count(calls),
  "Refused calls": ({ seconds }) => count(seconds.reduce((total, { refused }) => total + refused, 0)),
  "Calls during the outage": ({ callsWhileDown }) => count(callsWhileDown),
  "Most calls in a second": ({ peak }) => count(peak),
  "99% of runs end within": ({ p99 }) => duration(p99)
}

const showTable = ({ plain, yours }: Comparison): void => {
  const rows = Object.entries(measures).map(([title, measure]) => {
    const cells = [yours, plain].map(({ fleet }) => element("td", {}, measure(fleet)))
    return element("tr", {}, element("th", { scope: "row" }, title), ...cells)
  })
  byId("totals").replaceChildren(...rows)
}

const showFleet = ({ plain, yours }: Comparison, settings: Settings): void => {
  const { after, capacity, lasting, limit, outage, rateLimit, runs } = settings
  const x = Array.from({ length: Math.max(yours.fleet.seconds.length, plain.fleet.seconds.length) }, (_, at) => at)
  const calls = ({ fleet }: Result) => x.map((second) => fleet.seconds[second]?.calls ?? 0)
  const failedSoFar = ({ fleet }: Result) => {
    let total = 0
    return x.map((second) => (total += fleet.seconds[second]?.failed ?? 0))
  }
  const shaded = outage === "none" ? undefined : ([after, after + lasting] as const)
  const overTime = { kind: "lines", xLabel: "Seconds", x, outage: shaded } as const

  const isMissed = shaded !== undefined && after >= x.length
  byId("outage-key").hidden = shaded === undefined || isMissed

  const isLimited = rateLimit !== "none" && limit <= capacity
  byId("capacity-key").textContent = isLimited ? "Rate limit" : "Capacity"

  drawLoad({ ...overTime, capacity: isLimited ? limit : capacity, yours: calls(yours), plain: calls(plain) })
  byId("load-text").textContent =
    `Calls per second peak at ${count(yours.fleet.peak)} with your policy, and at ${count(plain.fleet.peak)} ` +
    "with plain retries. " +
    (isLimited ? `The rate limit allows ${count(limit)}.` : `The server can answer ${count(capacity)}.`) +
    (isMissed ? " Every run ends before the outage starts." : "")

  drawFailed({ ...overTime, yours: failedSoFar(yours), plain: failedSoFar(plain) })
  byId("failed-text").textContent =
    `In the end, ${count(yours.fleet.failed)} of ${count(runs)} runs fail with your policy, ` +
    `and ${count(plain.fleet.failed)} with plain retries.`
}

const showWaits = ({ plain, yours }: Comparison): void => {
  const x = Array.from({ length: Math.max(yours.waits.length, plain.waits.length) }, (_, index) => index + 1)
  const seconds = ({ waits }: Result) =>
    x.map((retry) => (retry > waits.length ? null : (waits[retry - 1] ?? 0) / 1000))
  const list = ({ waits }: Result) => new Intl.ListFormat("en").format(waits.map(duration))
  const yourWaits =
    yours.waits.length === 0 ? "gives up at once" : `waits ${list(yours)}, counting any time in a budget's queue`
  drawWaits({ kind: "bars", xLabel: "Retry", x, yours: seconds(yours), plain: seconds(plain) })
  byId("waits-text").textContent =
    x.length === 0
      ? "With one attempt there is no retry, so a run never waits."
      : `If every call fails, your policy ${yourWaits}. ` + `Plain retries wait ${list(plain)}.`
}

/** Replaces the results on the page. */
export const showResults = (comparison: Comparison, settings: Settings): void => {
  showTable(comparison)
  showFleet(comparison, settings)
  showWaits(comparison)
}
