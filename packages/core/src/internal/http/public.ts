// Types that the public modules hand on.
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"

/** A request, as the rules see it. Header names are in lower case. */
export interface RequestHead {
  readonly method: string
  readonly url: string
  readonly headers: Readonly<Record<string, string>>
}

/** A response, as the rules see it. Header names are in lower case. */
export interface ResponseHead {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
}

/** Overrides of the rules. The policy's `retryOn` and `retryOnResult` are overrides too, wherever they have an opinion. */
export interface Options {
  /** The statuses that are retried. Default: 408, 429, 500, 502, 503 and 504. */
  readonly statuses?: ReadonlyArray<number> | undefined
  /**
   * Whether a request may be sent again, or hedged. `false` forbids every retry. Default, and where a function gives
   * `undefined`: if it has an idempotent method or an `Idempotency-Key`; otherwise only after a 429 or a failure to connect.
   */
  readonly safeToRepeat?: boolean | ((request: RequestHead) => boolean | undefined) | undefined
  /** Reads the least wait that a response asks for; `false` ignores it. Default: `Retry-After` and its kin. */
  readonly retryAfter?: false | ((response: ResponseHead) => Duration.Input | undefined) | undefined
  /** A response that asks for a longer wait ends the run at once. Default: 1 minute. */
  readonly maxRetryAfter?: Duration.Input | undefined
  /** What logs and events show of the URL. Default: its origin, as a path or a query can hold a secret. */
  readonly showUrl?: ((url: URL) => string) | undefined
  /** Gives each origin its own count of the policy's budget, as `Budget.forKey(budget, origin)` does. Default: false. */
  readonly budgetPerOrigin?: boolean | undefined
  /**
   * Makes each attempt read the whole body into memory, so that timeouts cover it, and a body that breaks is retried as a
   * lost connection is. Do not use it for a body that never ends, such as a stream of events. Default: false.
   */
  readonly readBody?: boolean | undefined
  /**
   * Tells the server how many milliseconds each request will be waited for: the lesser of the attempt timeout and the
   * nearest deadline. Give the header's name, or `true` for `x-timeout-ms`. Default: false.
   */
  readonly timeoutHeader?: boolean | string | undefined
}

/** The options of `client`. */
export interface ClientOptions extends Options {
  /** Says that a body which is an Effect `Stream` gives the same bytes each time, as a file's does. Default: false. */
  readonly replayStreams?: boolean | undefined
}

/** The options of `fetch`. */
export interface FetchOptions<in R = never> extends Options {
  /** Sends each attempt. Default: the global `fetch`, looked up at each call, unless that leads back here. */
  readonly fetch?: typeof globalThis.fetch | undefined
  /** Effect services for each run, such as a test clock, a logger or `Policy.defaults`. Default: none. */
  readonly context?: Context.Context<R> | undefined
}
