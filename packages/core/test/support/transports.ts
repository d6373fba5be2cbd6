import { NodeHttpClient } from "@effect/platform-node"
import { Backoff, type Event, Monitor, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit, Layer, type Scope, Stream } from "effect"
import { FetchHttpClient, HttpBody, HttpClient, HttpClientRequest } from "effect/http"

export interface Init {
  method?: "GET" | "POST" | "PUT" | "DELETE" | "PATCH" | "HEAD" | "OPTIONS"
  headers?: Record<string, string>
  body?: string | ReadableStream<Uint8Array>
}
type AnyPolicy = Policy.Policy<unknown, { status: number }, unknown>
type Send = (
  url: string,
  init?: Init
) => Effect.Effect<{ status: number; body: Stream.Stream<string, unknown> }, unknown>
/** Opens a transport, which stays usable until the scope closes. */
type Open = (policy: AnyPolicy, options: HttpRetry.Options) => Effect.Effect<Send, never, Scope.Scope>

const viaFetch: Open = (policy, options) =>
  Effect.map(Effect.context(), (context): Send => {
    const retrying = HttpRetry.fetch(policy, { ...options, context })
    return (url, init) =>
      Effect.tryPromise({
        try: (signal) => retrying(url, { ...init, signal, duplex: "half" } as RequestInit),
        catch: (error) => error
      }).pipe(
        Effect.map(({ status, body }) => ({
          status,
          body: Stream.decodeText(Stream.fromReadableStream({ evaluate: () => body!, onError: (error) => error }))
        }))
      )
  })

const viaClient =
  (layer: Layer.Layer<HttpClient.HttpClient>, beneath = (client: HttpClient.HttpClient) => client): Open =>
  (policy, options) =>
    Effect.gen(function* () {
      const client = HttpRetry.client(
        beneath(yield* Effect.provide(HttpClient.HttpClient, yield* Layer.build(layer))),
        policy,
        options
      )
      const context = yield* Effect.context()
      return (url, { method = "GET", headers, body } = {}) => {
        const content =
          typeof body === "object"
            ? HttpBody.stream(Stream.fromReadableStream({ evaluate: () => body, onError: String }))
            : body === undefined
              ? HttpBody.empty
              : HttpBody.text(body)
        return client
          .execute(HttpClientRequest.make(method)(url, { headers }).pipe(HttpClientRequest.setBody(content)))
          .pipe(
            Effect.map(({ status, stream }) => ({ status, body: Stream.decodeText(stream) })),
            Effect.provideContext(context)
          )
      }
    })

const transport = (name: string, open: Open) => ({
  name,
  open,
  /** Sends one request, with the waits skipped, and says what happened. The backoff is 7 ms. */
  call: (
    url: string,
    init: Init = {},
    given: Policy.Options<unknown, { status: number }, unknown> = {},
    options: HttpRetry.Options = {}
  ) =>
    Effect.gen(function* () {
      const events: Array<Event.Event> = []
      const base = Policy.make(given)
      const monitor = Monitor.all([(event) => events.push(event), base.monitor])
      const send = yield* open(Policy.extend(base, { backoff: base.backoff ?? Backoff.constant(7), monitor }), options)
      const exit = yield* Effect.exit(send(url, init))
      const last = events.at(-1)!
      return {
        exit,
        events,
        status: Exit.isSuccess(exit) ? exit.value.status : undefined,
        body: Stream.unwrap(Effect.map(exit, ({ body }) => body)),
        attempts: last.attempts,
        ending: last._tag === "Exhausted" ? last.reason : last._tag,
        waits: events.flatMap((event) => (event._tag === "Retrying" ? [event.delay] : []))
      }
    }).pipe(Effect.provide(TestRetry.noWaits))
})

export const transports = [
  transport("fetch", viaFetch),
  transport("client on fetch", viaClient(FetchHttpClient.layer)),
  transport("client on undici", viaClient(NodeHttpClient.layerUndici)),
  transport("client on node:http", viaClient(NodeHttpClient.layerNodeHttp))
]

/** A client that turns bad statuses into errors, beneath the retries. */
export const filtered = transport("filtered client", viaClient(FetchHttpClient.layer, HttpClient.filterStatusOk))
