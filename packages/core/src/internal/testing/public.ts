// Types that the public modules hand on.
import type * as Duration from "effect/Duration"

/** How the modelled server behaves. */
export interface Conditions {
  /** The calls that it can answer in a second. Default: no limit. */
  readonly capacity?: number | undefined
  /** The time that is added to every answer, a refusal too. Default: 0. */
  readonly latency?: Duration.Input | undefined
  /** The share of calls, from 0 to 1, that fail at random. Default: 0. */
  readonly failing?: number | undefined
}

/** The traffic, and the trouble that it meets. */
export interface Scenario extends Conditions {
  /** How many runs start. */
  readonly runs: number
  /** How many start in a second, on average, at random moments. `Infinity` starts them all at once, as a batch. */
  readonly perSecond: number
  /**
   * A time in which no call succeeds. In a `"crash"`, the default, the server hangs for up to 5 seconds, drops the calls that
   * it holds, and refuses the rest. In a `"stall"` it queues them, and answers later. Default: none.
   */
  readonly outage?:
    | {
        readonly after: Duration.Input
        readonly lasting: Duration.Input
        readonly kind?: "crash" | "stall" | undefined
      }
    | undefined
  /** The calls that the server queues before it refuses more. It works on them even if their caller has left. Default: 50. */
  readonly queue?: number | undefined
  /** The share of runs, from 0 to 1, whose calls always fail. Default: 0. */
  readonly hopeless?: number | undefined
  /** Later conditions, in order of time. What a change leaves out stays as it was. Default: none. */
  readonly changes?: ReadonlyArray<Conditions & { readonly after: Duration.Input }> | undefined
  /** The same seed gives the same result. Default: 1. */
  readonly seed?: number | undefined
}

/** What the modelled server fails with. It looks like a 503, so `Classifier.transient` retries it. */
export interface SimulatedError {
  readonly _tag: "SimulatedError"
  readonly status: 503
  readonly message: "down" | "overloaded" | "failed"
}

/** One second of a simulation. */
export interface Second {
  /** From 0. */
  readonly second: number
  /** Calls that reached the server. */
  readonly calls: number
  /** Those that were retries or hedged copies. */
  readonly retries: number
  /** Those that the server had no room for. */
  readonly refused: number
  /** Runs that ended in success. */
  readonly succeeded: number
  /** Runs that ended in failure. */
  readonly failed: number
}

/** What came of a scenario. */
export interface Simulation {
  /** Runs that ended in failure. */
  readonly failed: number
  /** Those among them that were `hopeless`. */
  readonly hopeless: number
  /** Calls that reached the server. */
  readonly calls: number
  /** Those made during the outage. */
  readonly callsWhileDown: number
  /** The most calls in one second. It leaves out the first attempts of a batch. */
  readonly peak: number
  /** The milliseconds within which 99% of runs ended, the failed ones included. */
  readonly p99: number
  /** The milliseconds that the slowest run took. */
  readonly slowest: number
  /** A row for each second, until the last run ended. */
  readonly seconds: ReadonlyArray<Second>
}
