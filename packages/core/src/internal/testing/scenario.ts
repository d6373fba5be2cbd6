// Checks a simulation's scenario.
import { check } from "@reprise/schedules/internal"
import type { Conditions, RateLimitedScenario, Scenario } from "./public.ts"

/** How the server behaves. Times are in milliseconds. */
export interface ServerSettings {
  readonly capacity: number
  readonly latency: number
  readonly failing: number
}

/** An outage, in milliseconds from the start. */
export interface Outage {
  readonly from: number
  readonly until: number
  readonly kind: "crash" | "stall"
}

/** A checked rate limit. */
export interface RateLimit {
  readonly perSecond: number
  readonly burst: number
  readonly retryAfter: boolean
}

/** A checked scenario. */
export interface Plan {
  readonly runs: number
  readonly perSecond: number
  readonly queue: number
  readonly hopeless: number
  readonly seed: number
  readonly outage: Outage | undefined
  readonly rateLimit: RateLimit | undefined
  /** In order. The first begins at 0. */
  readonly phases: readonly [Phase, ...Array<Phase>]
}

interface Phase extends ServerSettings {
  readonly from: number
}

const MOST_RUNS = 1_000_000

const share = (option: string, value: unknown): number =>
  check.number(option, value, "a share from 0 to 1, such as 0.35", (n) => n >= 0 && n <= 1)

const rate = (option: string, value: unknown): number =>
  check.number(option, value, "a number above 0, or Infinity", (n) => n > 0)

const settingsOf = (prefix: string, given: Conditions, before: ServerSettings): ServerSettings => ({
  capacity: rate(`${prefix}capacity`, given.capacity ?? before.capacity),
  latency: check.wait(`${prefix}latency`, given.latency ?? before.latency),
  failing: share(`${prefix}failing`, given.failing ?? before.failing)
})

const outageOf = (given: NonNullable<Scenario["outage"]>): Outage => {
  const { after, kind = "crash", lasting } = check.options("outage", given, ["after", "lasting", "kind"])
  const from = check.wait("outage.after", after)
  const until = from + check.wait("outage.lasting", lasting)
  return { from, until, kind: check.oneOf("outage.kind", kind, ["crash", "stall"]) }
}

const rateLimitOf = (given: NonNullable<RateLimitedScenario["rateLimit"]>): RateLimit => {
  const {
    perSecond,
    burst,
    retryAfter = false
  } = check.options("rateLimit", given, ["perSecond", "burst", "retryAfter"])
  check.number("rateLimit.perSecond", perSecond, "a finite number above 0", (n) => n > 0 && n < Infinity)
  return {
    perSecond,
    burst: check.number("rateLimit.burst", burst ?? Math.max(1, perSecond), "a number of at least 1", (n) => n >= 1),
    retryAfter: check.oneOf("rateLimit.retryAfter", retryAfter, [true, false])
  }
}

const conditions = ["capacity", "latency", "failing"]
const known = ["runs", "perSecond", ...conditions, "outage", "rateLimit", "queue", "hopeless", "changes", "seed"]

/** Refuses a bad scenario, and fills in the defaults. */
export const planOf = (scenario: Scenario & Partial<RateLimitedScenario>): Plan => {
  const { changes = [], hopeless = 0, outage, queue = 50, seed = 1 } = check.options("a scenario", scenario, known)
  let phase: Phase = { from: 0, ...settingsOf("", scenario, { capacity: Infinity, latency: 0, failing: 0 }) }
  const first = phase
  const later = check.array("changes", changes, (option, change) => {
    const { after } = check.options(option, change, ["after", ...conditions])
    const isInOrder = (millis: number): boolean => millis >= phase.from && millis < Infinity
    const from = check.duration(`${option}.after`, after, "a duration no less than the one before it", isInOrder)
    return (phase = { from, ...settingsOf(`${option}.`, change, phase) })
  })
  const isRunCount = (n: number): boolean => Number.isInteger(n) && n >= 1 && n <= MOST_RUNS
  return {
    runs: check.number("runs", scenario.runs, "a whole number from 1 to 1,000,000", isRunCount),
    perSecond: rate("perSecond", scenario.perSecond),
    queue: check.count("queue", queue, 0),
    hopeless: share("hopeless", hopeless),
    seed: check.number("seed", seed, "a whole number", Number.isInteger),
    outage: outage === undefined ? undefined : outageOf(outage),
    rateLimit: scenario.rateLimit === undefined ? undefined : rateLimitOf(scenario.rateLimit),
    phases: [first, ...later]
  }
}
