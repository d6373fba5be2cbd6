// Types that the public modules re-export.
import type * as Duration from "effect/Duration"

/** How the simulated server behaves. */
export interface Conditions {
  /**
   * How many calls it can answer in a second. Without a limit it is never overloaded, which makes recovery look easy.
   * Default: no limit.
   */
  readonly capacity?: number | undefined
  /** The time added to every answer, including a refusal. Default: 0. */
  readonly latency?: Duration.Input | undefined
  /** The share of calls, from 0 to 1, that fail at random. Default: 0. */
  readonly failing?: number | undefined
}

/** What `simulate` plays: the traffic, the server and its failures. */
export interface Scenario extends Conditions {
  /**
   * How many runs start in total. They keep starting for about `runs / perSecond` seconds, so make that cover any
   * outage.
   */
  readonly runs: number
  /** How many runs start in a second on average, at random moments. `Infinity` starts them all at once. */
  readonly perSecond: number
  /**
   * A period in which no call succeeds. It begins at `after` and goes on for `lasting`. In a `"crash"`, the default
   * kind, the server hangs for up to 5 seconds, then drops the calls that it holds and refuses new ones. In a
   * `"stall"`, it queues calls and answers them later. Default: no outage.
   */
  readonly outage?:
    | {
        readonly after: Duration.Input
        readonly lasting: Duration.Input
        readonly kind?: "crash" | "stall" | undefined
      }
    | undefined
  /**
   * How many calls the server queues before it refuses more. It works on a queued call even if the caller has given up.
   * Default: 50.
   */
  readonly queue?: number | undefined
  /** The share of runs, from 0 to 1, whose calls always fail. Default: 0. */
  readonly hopeless?: number | undefined
  /**
   * Changes to the server's conditions, in order of time. A condition that a change leaves out stays as it was.
   * Default: none.
   */
  readonly changes?: ReadonlyArray<Conditions & { readonly after: Duration.Input }> | undefined
  /** The seed for all randomness. The same seed gives the same result. Default: 1. */
  readonly seed?: number | undefined
}

/** A scenario whose server has a rate limit. A call that is over the limit fails with a `SimulatedRefusal`. */
export interface RateLimitedScenario extends Scenario {
  /** A token bucket that starts full. Each accepted call takes one token. `undefined` means no limit. */
  readonly rateLimit:
    | {
        /** How many calls it accepts in a second, over time. */
        readonly perSecond: number
        /** How many calls it accepts at once. Default: `perSecond`, but at least 1. */
        readonly burst?: number | undefined
        /** Whether a refusal gives the wait for the next token, rounded up to whole seconds. Default: false. */
        readonly retryAfter?: boolean | undefined
      }
    | undefined
}

/** The error that the simulated server fails with. It has the status 503, so `Classifier.transient` retries it. */
export interface SimulatedError {
  readonly _tag: "SimulatedError"
  readonly status: 503
  readonly message: "down" | "overloaded" | "failed"
}

/** The error for a call that is over the rate limit. `Classifier.throttled` and `Classifier.transient` match it. */
export interface SimulatedRefusal {
  readonly _tag: "SimulatedRefusal"
  readonly status: 429
  readonly message: "rate limited"
  /** Has the wait that `Backoff.hinted` reads, if the rate limit has `retryAfter: true`. */
  readonly headers: { readonly "retry-after"?: string }
}

/** What happened in one second of a simulation. */
export interface Second {
  /** Which second this is. The first is 0. */
  readonly second: number
  /** Calls that reached the server. */
  readonly calls: number
  /** Calls that were retries or hedged copies. */
  readonly retries: number
  /** Calls that the server refused because its queue was full, or because of its rate limit. */
  readonly refused: number
  /** Runs that ended in success. */
  readonly succeeded: number
  /** Runs that ended in failure. */
  readonly failed: number
}

/** The result of `simulate`. */
export interface Simulation {
  /** Runs that ended in failure. */
  readonly failed: number
  /** Failed runs that could never have succeeded, because of the scenario's `hopeless`. */
  readonly hopeless: number
  /** Calls that reached the server. */
  readonly calls: number
  /** Calls that reached the server during the outage. */
  readonly callsWhileDown: number
  /** The highest number of calls in one second. With `perSecond: Infinity`, first attempts are not counted. */
  readonly peak: number
  /** The 99th percentile of how long a run took, in milliseconds. It includes failed runs. */
  readonly p99: number
  /** How long the slowest run took, in milliseconds. */
  readonly slowest: number
  /** A row for each second, until the last run ended. */
  readonly seconds: ReadonlyArray<Second>
}
