// Effect's API and RPC clients make errors of their own from a request's outcome. Their real servers answer on loopback.
import { describe, expect, it } from "@effect/vitest"
import { Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Layer, Schema } from "effect"
import { FetchHttpClient, HttpBody, HttpClient, HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiError, HttpApiGroup } from "effect/http-api"
import * as HttpApiClientError from "effect/http-api/HttpApiClientError"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"
import { deadUrl } from "../support/port.ts"
import { type Answer, drop, serve, status } from "../support/server.ts"
import type { AnyPolicy, Work } from "./outcomes.ts"

const services = Layer.merge(FetchHttpClient.layer, TestRetry.noWaits)
/** The client makes no retries of its own, so every further request is the outer run's. */
const once = (options: HttpRetry.Options = {}) => HttpRetry.client({ attempts: 1 }, options)

/** Serves some routes. If there is a `fault`, it replaces each reply after the handler has run. */
const listen = (routes: Layer.Layer<never, never, HttpRouter.HttpRouter>, fault?: Answer) =>
  Effect.gen(function* () {
    const { dispose, handler } = HttpRouter.toWebHandler(routes, { disableLogger: true })
    yield* Effect.addFinalizer(() => Effect.promise(dispose))
    const server = yield* serve(async (response, request) => {
      const { body, method, url } = server.requests.at(-1)!
      const reply = await handler(new Request(server.url + url, { method, body: body || null }))
      const text = await reply.text()
      if (fault) fault(response, request)
      else response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(text)
    })
    return server
  })

describe("an HttpApiClient", () => {
  class Broken extends Schema.TaggedError<Broken>()("Broken", {}, { httpApiStatus: 500 }) {}
  class Busy extends Schema.TaggedError<Busy>()("Busy", {}, { httpApiStatus: 429 }) {}
  class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", {}, { httpApiStatus: 409 }) {}
  type Declared = Broken | Busy | SoldOut | HttpApiError.InternalServerError

  const error = [Broken, Busy, SoldOut, HttpApiError.InternalServerError]
  const api = HttpApi.make("shop").add(
    HttpApiGroup.make("orders").add(
      HttpApiEndpoint.post("create", "/orders", { error }),
      HttpApiEndpoint.get("list", "/orders", { error })
    )
  )

  /** A client of a server whose every handler fails with `failure`. */
  const failingWith = (failure: Declared, options?: HttpRetry.Options) =>
    Effect.gen(function* () {
      const fail = () => Effect.fail(failure)
      const group = HttpApiBuilder.group(api, "orders", (all) => all.handle("create", fail).handle("list", fail))
      const server = yield* listen(Layer.provide(HttpApiBuilder.layer(api), [group, HttpServer.layerServices]))
      const { orders } = yield* HttpApiClient.make(api, { baseUrl: server.url, transformClient: once(options) })
      return { orders, methods: () => server.requests.map(({ method }) => method).join(" ") }
    })

  describe.each<[string, Declared, AnyPolicy]>([
    ["InternalServerError, under Policy.transient", new HttpApiError.InternalServerError(), Policy.transient()],
    ["InternalServerError, under the default policy", new HttpApiError.InternalServerError(), Policy.make()],
    ["a 500 of the API's own, under the default policy", new Broken(), Policy.make()]
  ])("that decodes %s", (_, failure, policy) => {
    it.live("sends a POST once, and fails with that error", () =>
      Effect.gen(function* () {
        const { methods, orders } = yield* failingWith(failure)
        expect(yield* Effect.flip(Retry.run(orders.create(), policy))).toBeInstanceOf(failure.constructor)
        expect(methods()).toBe("POST")
      }).pipe(Effect.provide(services))
    )

    it.live("sends a POST once when the error is wrapped", () =>
      Effect.gen(function* () {
        const { methods, orders } = yield* failingWith(failure)
        const wrapped = Effect.mapError(orders.create(), (cause) => new Error("no order", { cause }))
        yield* Effect.flip(Retry.run(wrapped, policy))
        expect(methods()).toBe("POST")
      }).pipe(Effect.provide(services))
    )

    it.live("retries a GET, even after a POST whose failure was ignored", () =>
      Effect.gen(function* () {
        const { methods, orders } = yield* failingWith(failure)
        yield* Effect.flip(Retry.run(Effect.andThen(Effect.ignore(orders.create()), orders.list()), policy))
        expect(methods()).toBe("POST GET POST GET POST GET")
      }).pipe(Effect.provide(services))
    )

    it.live("retries another step's error, after a POST whose failure was ignored", () =>
      Effect.gen(function* () {
        const { methods, orders } = yield* failingWith(failure)
        const job = Effect.andThen(Effect.ignore(orders.create()), Effect.fail({ status: 503 }))
        yield* Effect.flip(Retry.run(job, policy))
        expect(methods()).toBe("POST POST POST")
      }).pipe(Effect.provide(services))
    )
  })

  describe.each<[string, Answer, AnyPolicy]>([
    ["a lost reply, under Policy.transient", drop, Policy.transient()],
    ["a lost reply, under the default policy", drop, Policy.make()],
    ["a 502, under Policy.transient", status(502), Policy.transient()]
  ])("inside HttpApiClientError.wrap, after %s", (_, fault, policy) => {
    it.live.each([
      ["create", 1],
      ["list", 3]
    ] as const)("sends %s %d times", ([call, times]) =>
      Effect.gen(function* () {
        const server = yield* serve(fault)
        const { orders } = yield* HttpApiClient.make(api, { baseUrl: server.url, transformClient: once() })
        yield* Effect.flip(Retry.run(HttpApiClientError.wrap(orders[call]()), policy))
        expect(server.requests).toHaveLength(times)
      }).pipe(Effect.provide(services))
    )
  })

  it.live("does not send a wrapped POST again because a read followed it", () =>
    Effect.gen(function* () {
      const server = yield* serve(drop, status(204))
      const { orders } = yield* HttpApiClient.make(api, { baseUrl: server.url, transformClient: once() })
      const job = Effect.tapError(HttpApiClientError.wrap(orders.create()), () => orders.list())
      yield* Effect.flip(Retry.run(job, Policy.transient()))
      expect(server.requests.map(({ method }) => method)).toEqual(["POST", "GET"])
    }).pipe(Effect.provide(services))
  )

  it.live.each<[string, Declared, AnyPolicy, HttpRetry.Options?]>([
    ["that was refused with a 429", new Busy(), Policy.make()],
    ["that was refused with a 409", new SoldOut(), Policy.make()],
    ["that is safe to repeat", new Broken(), Policy.make(), { safeToRepeat: true }],
    ["if the policy's own retryOn asks", new Broken(), Policy.make({ retryOn: () => true })]
  ])("retries a POST %s", ([, failure, policy, options]) =>
    Effect.gen(function* () {
      const { methods, orders } = yield* failingWith(failure, options)
      yield* Effect.flip(Retry.run(orders.create(), policy))
      expect(methods()).toBe("POST POST POST")
    }).pipe(Effect.provide(services))
  )
})

describe.each([
  ["JSON", RpcSerialization.layerJson],
  ["NDJSON", RpcSerialization.layerNdjson]
])("an RpcClient over HTTP, with %s", (_, serialization) => {
  const Orders = RpcGroup.make(Rpc.make("create"), Rpc.make("reserve", { error: Schema.String }))

  const brokenBody: Answer = (response) =>
    response.writeHead(200, { "content-length": 100 }).write("[", () => response.socket?.end())

  const clientOf = (url: string, options?: HttpRetry.Options) =>
    Effect.flatMap(
      Layer.build(Layer.provide(RpcClient.layerProtocolHttp({ url, transformClient: once(options) }), serialization)),
      (protocol) => Effect.provide(RpcClient.make(Orders), protocol)
    )

  /** How often the server runs the handler of a call that fails. */
  const timesHandled = (tag: "create" | "reserve", policy: AnyPolicy, fault?: Answer, options?: HttpRetry.Options) =>
    Effect.gen(function* () {
      let handled = 0
      const count = Effect.asVoid(Effect.sync(() => handled++))
      const handlers = Orders.toLayer({
        create: () => count,
        reserve: () => Effect.andThen(count, Effect.fail("sold out"))
      })
      const routes = RpcServer.layerHttp({ group: Orders, path: "/", protocol: "http" })
      const server = yield* listen(Layer.provide(routes, [handlers, serialization]), fault)
      const client = yield* clientOf(server.url, options)
      const call: Work = client[tag]()
      yield* Effect.flip(Retry.run(call, policy))
      return handled
    }).pipe(Effect.provide(services))

  describe.each<[string, Answer, AnyPolicy]>([
    ["a lost reply, under Policy.transient", drop, Policy.transient()],
    ["a lost reply, under the default policy", drop, Policy.make()],
    ["a broken body, under Policy.transient", brokenBody, Policy.transient()],
    ["a broken body, under the default policy", brokenBody, Policy.make()],
    ["a 502, under the default policy", status(502), Policy.make()],
    ["a 502 with no body, under the default policy", (response) => response.writeHead(502).end(), Policy.make()]
  ])("after %s", (_, fault, policy) => {
    it.live("has run the handler once", () =>
      Effect.map(timesHandled("create", policy, fault), (handled) => expect(handled).toBe(1))
    )

    it.live("is retried if its calls are safe to repeat", () =>
      Effect.map(timesHandled("create", policy, fault, { safeToRepeat: true }), (handled) => expect(handled).toBe(3))
    )
  })

  it.live("a plain one is retried after another client's POST, whose 500 was ignored", () =>
    Effect.gen(function* () {
      const analytics = yield* serve(status(500))
      const track = (yield* HttpClient.HttpClient).pipe(once()).post(analytics.url, { body: HttpBody.jsonUnsafe({}) })
      const protocol = Layer.provide(RpcClient.layerProtocolHttp({ url: yield* deadUrl }), serialization)
      const client = yield* Effect.provide(RpcClient.make(Orders), yield* Layer.build(protocol))
      expect(yield* Retry.report(Effect.andThen(track, client.create()))).toMatchObject({ attempts: 3 })
    }).pipe(Effect.provide(services))
  )

  it.live("is retried after the handler's own error", () =>
    Effect.map(timesHandled("reserve", Policy.make()), (handled) => expect(handled).toBe(3))
  )

  it.live.each([
    ["a 429", Effect.map(serve(status(429)), ({ url }) => url)],
    ["a refused connection", deadUrl]
  ] as const)("is retried after %s", ([, url]) =>
    Effect.gen(function* () {
      const client = yield* clientOf(yield* url)
      expect(yield* Retry.report(client.create())).toMatchObject({ attempts: 3 })
    }).pipe(Effect.provide(services))
  )
})
