// What comes after a redirect says nothing of the request, which may have been applied.
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Context, Effect, Layer, Redacted } from "effect"
import { FetchHttpClient, HttpClient, HttpClientRequest, HttpClientResponse } from "effect/http"
import { Agent, interceptors } from "undici"
import { deadUrl } from "../support/port.ts"
import { serve, status } from "../support/server.ts"

const policy = { attempts: 3, backoff: Backoff.constant(0) }

const redirecting = Layer.effect(
  NodeHttpClient.Dispatcher,
  Effect.acquireRelease(
    Effect.sync(() => new Agent().compose(interceptors.redirect({ maxRedirections: 5 }))),
    (agent) => Effect.promise(() => agent.destroy())
  )
)

const clientOf = (layer: Layer.Layer<HttpClient.HttpClient>) =>
  Effect.map(Layer.build(layer), Context.get(HttpClient.HttpClient))

/** Sends a POST with a plain client, and then through HttpRetry. Says whether the classifier and HttpRetry would repeat it. */
const verdictsOn = (client: HttpClient.HttpClient, url: string) =>
  Effect.gen(function* () {
    const options = { urlParams: { q: "a b", secret: Redacted.make("s") } }
    const error = yield* Effect.flip(HttpClient.filterStatusOk(client).post(url, options))
    let attempts = 0
    const retrying = HttpRetry.client(client, { ...policy, monitor: (event) => void (attempts = event.attempts) })
    yield* Effect.exit(retrying.post(url, options))
    return { classifier: Classifier.unapplied(error), httpRetry: attempts > 1 }
  })

const both = (verdict: boolean) => ({ classifier: verdict, httpRetry: verdict })

describe.each([
  { name: "fetch", layer: FetchHttpClient.layer, follows: true },
  { name: "undici", layer: NodeHttpClient.layerUndici, follows: false },
  { name: "node:http", layer: NodeHttpClient.layerNodeHttp, follows: false },
  {
    name: "undici with its redirect interceptor",
    layer: Layer.provide(NodeHttpClient.layerUndiciNoDispatcher, redirecting),
    follows: true
  }
])("Classifier.unapplied and HttpRetry agree, on $name", ({ follows, layer }) => {
  it.live("that a 429 and a refused connection had no effect", () =>
    Effect.gen(function* () {
      const client = yield* clientOf(layer)
      expect(yield* verdictsOn(client, (yield* serve(status(429))).url)).toEqual(both(true))
      expect(yield* verdictsOn(client, yield* deadUrl)).toEqual(both(true))
    })
  )

  if (!follows) return

  it.live.each(["another path", "the same URL", "a dead port"])(
    "that nothing is known after a redirect to %s",
    (target) =>
      Effect.gen(function* () {
        const dead = yield* deadUrl
        const server = yield* serve((response, request) => {
          const locations: Record<string, string> = {
            "another path": "/made",
            "the same URL": request.url!,
            "a dead port": dead
          }
          const answer = request.method === "POST" ? status(303, { location: locations[target]! }) : status(429)
          answer(response, request)
        })
        expect(yield* verdictsOn(yield* clientOf(layer), server.url)).toEqual(both(false))
        expect(server.requests.filter(({ method }) => method === "POST")).toHaveLength(2)
      })
  )
})

it.live.each([
  ["127.0.0.1", true],
  ["127.0.0.2", false]
] as const)("they agree on a connection that %s refused on the request's own port", ([address, verdict]) =>
  Effect.gen(function* () {
    const cause = { code: "ECONNREFUSED", syscall: "connect", address, port: 8080 }
    const refusing = () => Promise.reject(new TypeError("fetch failed", { cause }))
    const verdicts = verdictsOn(yield* clientOf(FetchHttpClient.layer), "http://127.0.0.1:8080/")
    expect(yield* Effect.provideService(verdicts, FetchHttpClient.Fetch, refusing)).toEqual(both(verdict))
  })
)

it.live("a response whose private fields we do not know may have been redirected", () =>
  Effect.gen(function* () {
    const renamed = HttpClient.make((request, url) =>
      Effect.sync(() => {
        const response = HttpClientResponse.fromWeb(request, new Response("", { status: 429 }))
        const { headers, stream } = response
        return Object.defineProperties(response, {
          source: { value: undefined },
          status: { value: 429 },
          url: { value: url.href },
          headers: { value: headers },
          stream: { value: stream }
        })
      })
    )
    expect(yield* verdictsOn(renamed, "http://localhost/")).toEqual(both(false))
  })
)

it.live("a retry's next hop has the call's first key, when followRedirects comes after", () =>
  Effect.gen(function* () {
    const moved = status(307, { location: "/moved" })
    const server = yield* serve(status(503), moved, moved, status(200))
    let made = 0
    const client = (yield* clientOf(NodeHttpClient.layerUndici)).pipe(
      HttpClient.mapRequest((request) => HttpClientRequest.setHeader(request, "idempotency-key", `${++made}`)),
      HttpRetry.client(policy),
      HttpClient.followRedirects()
    )
    yield* Effect.replicateEffect(client.post(server.url), 2)
    expect(server.requests.map(({ headers }) => headers["idempotency-key"]).join("")).toBe("11113333")
  })
)
