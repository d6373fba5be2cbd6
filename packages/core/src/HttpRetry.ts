import { piped, typed } from "@reprise/schedules/internal"
import type { Effect } from "effect/Effect"
import * as HttpClient from "effect/http/HttpClient"
import type { HttpClientError } from "effect/http/HttpClientError"
import type { HttpClientResponse } from "effect/http/HttpClientResponse"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import type { Schedule } from "effect/Schedule"
import type { NoInfer } from "effect/Types"
import type { AttemptTimeoutError, DeadlineExceededError } from "./Errors.ts"
import { retryingClient } from "./internal/http/client.ts"
import { retryingFetch } from "./internal/http/fetch.ts"
import { serverMiddleware } from "./internal/http/middleware.ts"
import type { ClientOptions, FetchOptions } from "./internal/http/public.ts"
import { withoutHints } from "./internal/http/rules.ts"
import { settingsOf } from "./internal/policy/settings.ts"
import type * as Policy from "./Policy.ts"

/** The options, and what their callbacks are shown. */
export type { ClientOptions, FetchOptions, Options, RequestHead, ResponseHead } from "./internal/http/public.ts"

/** The options of `middleware`. */
export interface MiddlewareOptions {
  /**
   * The header that says how many milliseconds the caller will wait. `true` stands for `x-timeout-ms`, and `false` reads
   * none. Default: true.
   */
  readonly timeoutHeader?: boolean | string | undefined
}

/** A policy, options or a Schedule. The Schedule is shown responses as well as errors, so its input is `unknown`. */
type Input<E, A, X, R> = Policy.Policy<E, A, X, R> | Policy.Options<E, A, X, R> | Schedule<unknown, unknown, X, R>

type KeepsType = ClientOptions & {
  /**
   * Makes a timeout or a deadline fail as an `HttpClientError`, so that the client keeps its type. Its reason is a
   * `TransportError`, whose `cause` is our own error. Default: they fail as themselves.
   */
  readonly failsWith: "HttpClientError"
}

type Untimed<X> = X extends AttemptTimeoutError | DeadlineExceededError ? never : X

// `HttpClientError`, if `E` lacks it. The detour through `infer` makes it `never` for a generic `E`, which is what rpc's
// `transformClient` asks for.
type Added<E> = (HttpClientError extends E ? string : "lacks") extends infer Answer
  ? string extends Answer
    ? never
    : HttpClientError
  : never

/**
 * Makes an HttpClient retry. A run that ends on a response gives that response, with its body unread. Monitors are shown
 * copies of responses and errors that hold no credentials and no body. Each attempt runs the client's middleware again.
 *
 * @example
 * Effect.gen(function* () {
 *   const client = (yield* HttpClient.HttpClient).pipe(HttpRetry.client({ attempts: 5 }))
 *   return yield* client.get(url)
 * })
 */
export const client: {
  <E, R, X = never, R2 = never>(
    self: HttpClient.HttpClient.With<E, R>,
    policy: Input<NoInfer<E>, HttpClientResponse, X, R2> | undefined,
    options: KeepsType
  ): HttpClient.HttpClient.With<E | Untimed<NoInfer<X>> | Added<E>, R | NoInfer<R2>>
  <E = unknown, X = never, R2 = never>(
    policy: Input<E, HttpClientResponse, X, R2> | undefined,
    options: KeepsType
  ): <E1 extends E, R>(
    self: HttpClient.HttpClient.With<E1, R> | (HttpClient.HttpClient.With<E, R> & { readonly "~inference only": never })
  ) => HttpClient.HttpClient.With<E1 | Untimed<NoInfer<X>> | Added<E1>, R | NoInfer<R2>>
  <E, R, X = never, R2 = never>(
    self: HttpClient.HttpClient.With<E, R>,
    policy?: Input<NoInfer<E>, HttpClientResponse, X, R2>,
    options?: ClientOptions & { readonly failsWith?: undefined }
  ): HttpClient.HttpClient.With<E | NoInfer<X>, R | NoInfer<R2>>
  <E = unknown, X = never, R2 = never>(
    policy?: Input<E, HttpClientResponse, X, R2>,
    options?: ClientOptions & { readonly failsWith?: undefined }
  ): <E1 extends E, R>(
    self: HttpClient.HttpClient.With<E1, R> | (HttpClient.HttpClient.With<E, R> & { readonly "~inference only": never })
  ) => HttpClient.HttpClient.With<E1 | NoInfer<X>, R | NoInfer<R2>>
} = /* @__PURE__ */ piped(HttpClient.isHttpClient, (policy: unknown, options?: ClientOptions) =>
  retryingClient(withoutHints(settingsOf(policy)), options ?? {})
)

/**
 * A drop-in `fetch` that retries, by the rules of `client`. It rejects with what the underlying `fetch` threw, or with the
 * error of a timeout or deadline. Those cover the wait for the headers, and with `readBody` the body too.
 *
 * @example
 * const retryingFetch = HttpRetry.fetch(Policy.make({ attempts: 5 }).pipe(Policy.attemptTimeout("5 seconds")))
 * const response = await retryingFetch(url)
 */
export const fetch = <R = never>(
  policy?: Input<unknown, Response, unknown, NoInfer<R>>,
  options: FetchOptions<R> = {}
): typeof globalThis.fetch => retryingFetch(withoutHints(settingsOf(policy)), typed(options))

/**
 * Middleware for Effect's HTTP server, so that in a chain of services only the one next to a failure retries. A 5xx response
 * gets `x-should-retry: false` if a run in the handler gave up after retrying, or was itself told not to retry. No run in the
 * handler retries after the milliseconds in the request's `x-timeout-ms`. The handler is never interrupted.
 *
 * @example
 * import { HttpRouter, HttpServerResponse } from "effect/http"
 *
 * const routes = HttpRouter.add("GET", "/", HttpServerResponse.text("hello"))
 * HttpRouter.serve(routes, { middleware: HttpRetry.middleware() })
 */
export const middleware = (
  options: MiddlewareOptions = {}
): (<E, R>(handler: Effect<HttpServerResponse, E, R>) => Effect<HttpServerResponse, E, R | HttpServerRequest>) =>
  serverMiddleware(options)
