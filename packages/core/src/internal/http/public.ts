// Types that the public modules re-export.
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"

/** The request that a `safeToRepeat` function receives. Header names are in lower case. */
export interface RequestHead {
  readonly method: string
  readonly url: string
  readonly headers: Readonly<Record<string, string>>
}

/** The response that a `retryAfter` function receives. Header names are in lower case. */
export interface ResponseHead {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
}

/**
 * The options that `client` and `fetch` share.
 *
 * The policy's `retryOn` and `retryOnResult` override the HTTP rules, even when they return `false`. To add a case and
 * keep the rules, use `Classifier.when`.
 */
export interface Options {
  /** The response statuses to retry. Default: 408, 429, 500, 502, 503 and 504. */
  readonly statuses?: ReadonlyArray<number> | undefined
  /**
   * Whether a request may be sent again or hedged. `false` forbids every retry. By default, and when your function
   * returns `undefined`, a request is safe if it has an idempotent method, such as GET or PUT, or an `Idempotency-Key`
   * header. Any other request is retried only after a 429 or a failure to connect.
   *
   * It is also retried if an HTTP/2 server refuses its stream unprocessed, but only where no redirect can have come
   * first: with `redirect: "error"` or `"manual"` for `fetch`, or on `NodeHttpClient.layerUndici` for a client.
   */
  readonly safeToRepeat?: boolean | ((request: RequestHead) => boolean | undefined) | undefined
  /**
   * A function that reads how long a response asks you to wait, or `false` to ignore such requests. The run waits at
   * least that long. Default: it reads `Retry-After` and similar headers.
   */
  readonly retryAfter?: false | ((response: ResponseHead) => Duration.Input | undefined) | undefined
  /**
   * The longest wait that a response may ask for. If it asks for more, the run ends at once with that response, and a
   * throttle holds other calls only for this long.
   * Default: 1 minute.
   */
  readonly maxRetryAfter?: Duration.Input | undefined
  /**
   * Chooses how much of the URL appears in logs and events. Default: only the origin, because a path or a query can
   * hold a secret.
   */
  readonly showUrl?: ((url: URL) => string) | undefined
  /**
   * Gives each origin a separate budget, as `Budget.forKey(budget, origin)` does. The policy must have a budget.
   * Default: false.
   */
  readonly budgetPerOrigin?: boolean | undefined
  /**
   * Reads the whole response body into memory as part of each attempt. Timeouts then cover the body, and a body that
   * breaks off is retried like a lost connection. Classifiers and the caller get a new Response. Do not use it for a body that never ends,
   * such as server-sent events. Default: false.
   *
   * If the run ends on a broken body, `fetch` rejects with the error from reading it, and the client fails with a
   * `TransportError`. A status that is retried, such as 503, is judged as usual even if its body is broken.
   */
  readonly readBody?: boolean | undefined
  /**
   * Adds a request header that tells the server how many milliseconds you will wait. The value is the attempt timeout
   * or the time left until the nearest deadline, whichever is less. Give the header's name, or `true` for
   * `x-timeout-ms`. `grpc-timeout` is sent in gRPC's form, with a unit. Default: false.
   *
   * No header is added if there is no timeout and no deadline, and a smaller value that you set yourself stays. The
   * deadline of an outer `Retry.promise` does not count. In a browser, a server on another origin must allow the header
   * in `Access-Control-Allow-Headers`.
   */
  readonly timeoutHeader?: boolean | string | undefined
}

/** The options of `client`. */
export interface ClientOptions extends Options {
  /**
   * Allows a request whose body is an Effect `Stream` to be sent again. Set it only if the stream gives the same bytes
   * each time, as a file does. Default: false.
   */
  readonly replayStreams?: boolean | undefined
}

/** The options of `fetch`. */
export interface FetchOptions<in R = never> extends Options {
  /**
   * The `fetch` that sends each attempt. Default: the global `fetch` at the time of the call. You can safely make the
   * retrying `fetch` the global one, as it does not call itself. But if the global is a wrapper of your own that calls
   * the retrying one, pass the original here, or the two may call each other for ever.
   */
  readonly fetch?: typeof globalThis.fetch | undefined
  /** Effect services for each run, such as a test clock, a logger or `Policy.defaults`. Default: none. */
  readonly context?: Context.Context<R> | undefined
}
