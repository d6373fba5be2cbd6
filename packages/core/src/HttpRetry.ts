import { piped, typed } from "@reprise/schedules/internal"
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as HttpClient from "effect/http/HttpClient"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import type { Schedule } from "effect/Schedule"
import type { NoInfer } from "effect/Types"
import { retryingClient } from "./internal/http/client.ts"
import { retryingFetch } from "./internal/http/fetch.ts"
import { settingsOf } from "./internal/policy/settings.ts"
import type * as Policy from "./Policy.ts"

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
}

/** The options of `client`. */
export interface ClientOptions extends Options {
  /** Says that a body which is an Effect `Stream` gives the same bytes each time, as a file's does. Default: false. */
  readonly replayStreams?: boolean | undefined
}

/** The options of `fetch`. */
export interface FetchOptions<in R = never> extends Options {
  /** Sends each attempt. Default: the global `fetch`, looked up at each call. */
  readonly fetch?: typeof globalThis.fetch | undefined
  /** Effect services for each run, such as a test clock, a logger or `Policy.defaults`. Default: none. */
  readonly context?: Context.Context<R> | undefined
}

/** A policy, options or a Schedule. The Schedule is shown responses as well as errors, so its input is `unknown`. */
type Input<E, A, X, R> = Policy.Policy<E, A, X, R> | Policy.Options<E, A, X, R> | Schedule<unknown, unknown, X, R>

/**
 * Makes an HttpClient retry. A run that ends on a response gives that response, with its body unread. Monitors are shown
 * copies of responses and errors that hold no credentials and no body.
 */
export const client: {
  <E, R, X = never, R2 = never>(
    self: HttpClient.HttpClient.With<E, R>,
    policy?: Input<NoInfer<E>, HttpClientResponse, X, R2>,
    options?: ClientOptions
  ): HttpClient.HttpClient.With<E | NoInfer<X>, R | NoInfer<R2>>
  <E = unknown, X = never, R2 = never>(
    policy?: Input<E, HttpClientResponse, X, R2>,
    options?: ClientOptions
  ): <E1 extends E, R>(
    self: HttpClient.HttpClient.With<E1, R> | (HttpClient.HttpClient.With<E, R> & { readonly "~inference only": never })
  ) => HttpClient.HttpClient.With<E1 | NoInfer<X>, R | NoInfer<R2>>
} = /* @__PURE__ */ piped(HttpClient.isHttpClient, (policy: unknown, options?: ClientOptions) =>
  retryingClient(settingsOf(policy), options ?? {})
)

/**
 * A drop-in `fetch` that retries, by the rules of `client`. It rejects with what the underlying `fetch` threw, or with the
 * error of a timeout or deadline. Those cover the wait for the headers, and not the reading of the body.
 */
export const fetch = <R = never>(
  policy?: Input<unknown, Response, unknown, NoInfer<R>>,
  options: FetchOptions<R> = {}
): typeof globalThis.fetch => retryingFetch(settingsOf(policy), typed(options))
