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

/** The options of `client` and `fetch`, and the arguments of their callbacks. */
export type { ClientOptions, FetchOptions, Options, RequestHead, ResponseHead } from "./internal/http/public.ts"

/** The options of `middleware`. */
export interface MiddlewareOptions {
  /**
   * The request header that says how many milliseconds the caller will wait. Give its name, `true` for `x-timeout-ms`,
   * or `false` to read no header. `grpc-timeout` is read with its unit. Default: true.
   */
  readonly timeoutHeader?: boolean | string | undefined
}

/**
 * A policy, a plain object of options, or a Schedule. The Schedule receives responses as well as errors, so its input
 * type is `unknown`.
 */
type Input<E, A, X, R> = Policy.Policy<E, A, X, R> | Policy.Options<E, A, X, R> | Schedule<unknown, unknown, X, R>

/** The options of `client`, with `failsWith` set. */
type KeepsType = ClientOptions & {
  /**
   * Reports a timeout or a missed deadline as an `HttpClientError`, so that the client's error type does not change.
   * The error's reason is a `TransportError`, whose `cause` is the original error. By default they fail as
   * `AttemptTimeoutError` and `DeadlineExceededError`.
   */
  readonly failsWith: "HttpClientError"
}

/** The errors `X`, without those of a timeout or a deadline. */
type Untimed<X> = X extends AttemptTimeoutError | DeadlineExceededError ? never : X

// Going through `infer` makes this `never` for a generic `E`, which rpc's `transformClient` requires.
/** `HttpClientError`, unless `E` already includes it. */
type Added<E> = (HttpClientError extends E ? string : "lacks") extends infer Answer
  ? string extends Answer
    ? never
    : HttpClientError
  : never

/**
 * Adds retries to an Effect HttpClient. It retries network failures and statuses such as 503 if the request is safe to
 * repeat, and respects `Retry-After`. If it gives up on a response, you get that response and can still read its body.
 *
 * Each attempt runs the wrapped client's middleware again. Monitors receive copies of responses and errors, without
 * credentials or bodies. Set `failsWith: "HttpClientError"` if a timeout must not change the client's error type, as in
 * the `transformClient` of `HttpApiClient`.
 *
 * If middleware makes a request of its own, such as for a token, and that fails, the rules for that request decide
 * whether to retry. The span of each request after the first has the attribute `http.request.resend_count`.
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
 * Returns a replacement for `fetch` that retries. It retries network failures and statuses such as 503 if the request
 * is safe to repeat, and respects `Retry-After`.
 *
 * If it gives up on a response, it returns that response, so check `response.ok` as usual. Otherwise it rejects with
 * the error of `fetch`, or that of a timeout or deadline. Timeouts cover only the wait for the headers, unless you set
 * `readBody`.
 *
 * A `Request` with a body is sent only once if it is the second argument, or an instance of another library's class.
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
 * Middleware for Effect's HTTP server that keeps retries from multiplying along a chain of services.
 *
 * If a run in the handler gave up after retrying, or was itself told not to retry, a 5xx response gets the header
 * `x-should-retry: false`. So only the service next to the failure retries.
 *
 * Runs in the handler also stop retrying when the time in the request's `x-timeout-ms` header is up. The handler itself
 * is never interrupted. The time counts from when the request reaches the middleware, and stops applying once the
 * handler has given its response. It does not limit `Retry.layer`.
 *
 * esbuild bundles Effect's server modules even if you do not use this. To avoid that, write
 * `import * as HttpRetry from "@reprise/core/HttpRetry"`.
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
