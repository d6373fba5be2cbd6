// What the HTTP rules assume of Effect beyond its public API. Each message names the file to change if Effect does.
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Classifier, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Layer, Option, Redacted, Schema, Stream } from "effect"
import { FetchHttpClient, HttpClient, HttpClientError, HttpClientRequest, HttpClientResponse } from "effect/http"
import { HttpApi, HttpApiClient, HttpApiEndpoint, HttpApiError, HttpApiGroup, HttpApiSchema } from "effect/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization } from "effect/rpc"
import { type Answer, drop, eventually, serve, stall, status } from "../support/server.ts"

const services = Layer.merge(FetchHttpClient.layer, TestRetry.noWaits)
const once = HttpRetry.client({ attempts: 1 })

describe.each([
  ["fetch", FetchHttpClient.layer, "redirected"],
  ["undici", NodeHttpClient.layerUndici, "context"],
  ["node:http", NodeHttpClient.layerNodeHttp, "httpVersion"]
] as const)("a response on %s", (_, layer, sign) => {
  it.live("keeps the platform's response in original.source", () =>
    Effect.gen(function* () {
      const { url } = yield* serve(status(429))
      const error = yield* Effect.flip(Effect.flatMap(HttpClient.post(url), HttpClientResponse.filterStatusOk))
      const message = `failures/elsewhere.ts needs original.source.${sign} to rule out a redirect. No write is retried after a 429`
      expect(Classifier.unapplied(error), message).toBe(true)
    }).pipe(Effect.provide(layer))
  )

  it.live("frees its connection when its stream is closed unread", () =>
    Effect.gen(function* () {
      const server = yield* serve(stall(503))
      const response = yield* HttpClient.get(server.url)
      yield* Effect.scoped(Stream.toPull(response.stream))
      const freed = yield* Effect.timeoutOption(
        eventually(() => server.unfinished.size === 0),
        "3 seconds"
      )
      expect(Option.isSome(freed), "http/client.ts releases a response in this way. Connections now leak").toBe(true)
    }).pipe(Effect.provide(layer))
  )
})

it("a 429 is not unapplied if its source cannot be found, even under another type id", () => {
  const request = HttpClientRequest.post("http://127.0.0.1/")
  const real = HttpClientResponse.fromWeb(request, new Response(null, { status: 429 }))
  const hidden = { request, status: 429, headers: {}, url: real.url, urlParamsBody: real.urlParamsBody }
  const verdicts = [real, hidden as typeof real].map((response) =>
    Classifier.unapplied(
      new HttpClientError.HttpClientError({ reason: new HttpClientError.StatusCodeError({ request, response }) })
    )
  )
  expect(verdicts, "failures/elsewhere.ts must not take an unknown response to be direct").toEqual([true, false])
})

it.live("a request's URL is its url with the pairs of urlParams.params appended", () =>
  Effect.gen(function* () {
    const { url } = yield* serve(status(429))
    const response = HttpClient.post(`${url}/?a=1`, { urlParams: { b: "x y", c: Redacted.make("z") } })
    const error = yield* Effect.flip(Effect.flatMap(response, HttpClientResponse.filterStatusOk))
    const message = "failures/elsewhere.ts rebuilds the URL from these. A request with a query now looks redirected"
    expect(Classifier.unapplied(error), message).toBe(true)
  }).pipe(Effect.provide(services))
)

it.live("toWeb finds its Response under the WebSource key", () =>
  Effect.gen(function* () {
    const { url } = yield* serve(status(200))
    const response = yield* HttpRetry.client(yield* HttpClient.HttpClient, {}, { readBody: true }).get(url)
    const web = Option.getOrUndefined(HttpClientResponse.toWeb(response))
    expect(web?.bodyUsed, "http/readClientBody.ts replaces that key. toWeb now gives a used body").toBe(false)
  }).pipe(Effect.provide(services))
)

describe("an HttpApiClient", () => {
  class Broken extends Schema.TaggedError<Broken>()("Broken", { id: Schema.Number }, { httpApiStatus: 500 }) {}
  class Down extends Schema.TaggedError<Down>()("Down", {}) {}
  const down = Down.pipe(HttpApiSchema.asNoContent({ decode: () => new Down() }), HttpApiSchema.status(503))
  const error = [Broken, HttpApiError.RequestTimeoutNoContent, down]
  const api = HttpApi.make("shop").add(HttpApiGroup.make("orders").add(HttpApiEndpoint.post("create", "/", { error })))

  const json: Answer = (response) =>
    response.writeHead(500, { "content-type": "application/json" }).end('{"_tag":"Broken","id":1}')
  const empty =
    (code: number): Answer =>
    (response) =>
      response.writeHead(code).end()

  it.live.each([
    ["reads an error's body from arrayBuffer, and keeps its fields", json, "Broken"],
    ["makes an error of its own from a status with no body", empty(408), "RequestTimeout"],
    ["is not retried if the class of such an error shows no status", empty(503), "Down"]
  ] as const)("%s", ([assumption, answer, _tag]) =>
    Effect.gen(function* () {
      const { requests, url } = yield* serve(answer)
      const { orders } = yield* HttpApiClient.make(api, { baseUrl: url, transformClient: once })
      expect(yield* Effect.flip(Retry.run(orders.create()))).toMatchObject({ _tag })
      expect(requests.length, `http/decoded.ts assumes that the client ${assumption}. A write was repeated`).toBe(1)
    }).pipe(Effect.provide(services))
  )

  it("has errors whose class shows their status", () => {
    const message = "http/decoded.ts reads ast.annotations.httpApiStatus to match an error to an empty response"
    expect(HttpApiError.RequestTimeout.ast.annotations, message).toMatchObject({ httpApiStatus: 408 })
  })
})

describe("an RpcClient over HTTP", () => {
  const timesSent = (serialization: Layer.Layer<RpcSerialization.RpcSerialization>, answer: Answer) =>
    Effect.gen(function* () {
      const { requests, url } = yield* serve(answer)
      const protocol = Layer.provide(RpcClient.layerProtocolHttp({ url, transformClient: once }), serialization)
      const client = yield* Effect.provide(
        RpcClient.make(RpcGroup.make(Rpc.make("create"))),
        yield* Layer.build(protocol)
      )
      yield* Effect.flip(Retry.run(client.create()))
      return requests.length
    }).pipe(Effect.provide(services))

  const brokenBody: Answer = (response) =>
    response.writeHead(200, { "content-length": 100 }).write("", () => response.socket?.end())

  it.live.each([
    ["JSON", RpcSerialization.layerJson],
    ["NDJSON", RpcSerialization.layerNdjson],
    ["JSON-RPC", RpcSerialization.layerJsonRpc()],
    ["JSON-RPC with another content type", RpcSerialization.layerJsonRpc({ contentType: "text/plain" })],
    ["NDJSON-RPC", RpcSerialization.layerNdJsonRpc()],
    ["binary", RpcSerialization.layerSchemaBinary()]
  ] as const)("is recognised when it sends %s", ([, serialization]) =>
    Effect.gen(function* () {
      const message = "http/decoded.ts knows RPC by its content type or first bytes, and by RpcClientError's reasons"
      expect(yield* timesSent(serialization, brokenBody), `${message}. A write was repeated`).toBe(1)
    })
  )

  it.live.each([
    ["a lost reply", drop, "failures/maybeApplied.ts assumes that RpcClientError keeps the HTTP error's reason"],
    ["a 502", status(502), "http/decoded.ts must count a write in doubt as RPC, whatever its body"]
  ] as const)("in an unknown format is not sent again after %s", ([, answer, message]) =>
    Effect.gen(function* () {
      const { json } = RpcSerialization
      const makeUnsafe = () => ({ ...json.makeUnsafe(), encode: () => "unknown" })
      const unknown = Layer.succeed(RpcSerialization.RpcSerialization, { ...json, makeUnsafe })
      expect(yield* timesSent(unknown, answer), message).toBe(1)
    })
  )
})
