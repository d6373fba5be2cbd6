// Real Effect servers on loopback.
import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Deferred, Effect, Fiber, identity, Layer, Logger, Random, Schema } from "effect"
import { FetchHttpClient, HttpClient, HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { TestClock } from "effect/testing"
import { serve } from "../support/server.ts"

type Handler = Effect.Effect<HttpServerResponse.HttpServerResponse, unknown>
type Platform = Layer.Success<ReturnType<typeof NodeHttpServer.layer>>

const policy = Policy.make({ attempts: 3, backoff: Backoff.constant(0) })
const middleware = HttpRetry.middleware()
const reply = (status: number) => HttpServerResponse.empty({ status })

/** Starts a server, and gives its URL. */
const listen = (app: Layer.Layer<never, never, Platform>) =>
  Effect.gen(function* () {
    const server = createServer()
    const platform = NodeHttpServer.layer(() => server, { host: "127.0.0.1", port: 0 })
    yield* Layer.build(app.pipe(Layer.provide(platform), Layer.provide(Logger.layer([])), Layer.fresh))
    yield* Effect.addFinalizer(() => Effect.sync(() => server.closeAllConnections()))
    const address = server.address()
    return `http://127.0.0.1:${typeof address === "object" ? address?.port : address}/`
  })

const routesOf = (handler: Handler) => HttpRouter.add("GET", "/", handler)

describe("the middleware reaches the runs and the response", () => {
  const api = HttpApi.make("api").add(
    HttpApiGroup.make("group").add(HttpApiEndpoint.get("get", "/", { success: Schema.String }))
  )
  const apiOf = (handler: Handler) =>
    HttpApiBuilder.layer(api).pipe(
      Layer.provide(HttpApiBuilder.group(api, "group", (group) => group.handle("get", () => Effect.orDie(handler))))
    )
  const usages: Record<string, (handler: Handler) => Layer.Layer<never, never, Platform>> = {
    "HttpServer.serve": (handler) => HttpServer.serve(handler, middleware),
    "a pipe": (handler) => HttpServer.serve(handler.pipe(middleware)),
    "HttpRouter.serve": (handler) => HttpRouter.serve(routesOf(handler), { middleware }),
    "a route's middleware": (handler) =>
      HttpRouter.serve(routesOf(handler).pipe(Layer.provide(HttpRouter.middleware(HttpRetry.middleware()).layer))),
    "a router's global middleware": (handler) =>
      HttpRouter.serve(Layer.merge(routesOf(handler), HttpRouter.middleware(HttpRetry.middleware(), { global: true }))),
    HttpApi: (handler) => HttpRouter.serve(apiOf(handler), { middleware }),
    "HttpApi with a route's middleware": (handler) =>
      HttpRouter.serve(apiOf(handler).pipe(Layer.provide(HttpRouter.middleware(HttpRetry.middleware()).layer)))
  }

  it.live.each(Object.entries(usages))("in %s", ([, use]) =>
    Effect.gen(function* () {
      let calls = 0
      const run = Retry.run(
        Effect.suspend(() => Effect.fail(++calls)),
        policy
      )
      const promised = Effect.tryPromise(() => Retry.promise(() => Promise.reject(new Error(`${++calls}`)), policy))
      for (const handler of [Effect.orElseSucceed(run, () => reply(500)), run, Effect.orDie(run), promised]) {
        const url = yield* listen(use(handler))
        const ask = (headers: Record<string, string>) =>
          Effect.promise(async () => {
            calls = 0
            const response = await fetch(url, { headers })
            return [response.status, response.headers.get("x-should-retry"), calls]
          })
        expect(yield* ask({})).toEqual([500, "false", 3])
        expect(yield* ask({ "x-timeout-ms": "0" })).toEqual([500, null, 1])
      }
    })
  )
})

const statusOf = (url: string, retries: Policy.Policy<unknown, unknown, unknown> = policy) =>
  HttpClient.HttpClient.use((client) => HttpRetry.client(client, retries, { timeoutHeader: true }).get(url)).pipe(
    Effect.map(({ status }) => status),
    Effect.provide(FetchHttpClient.layer)
  )

/** Starts two services that each call the next, and a last one. Gives the URL of the first. */
const chain = (last: Handler, hasMiddleware: boolean, first: (handler: Handler) => Handler = identity) =>
  Effect.gen(function* () {
    const service = (handler: Handler) =>
      listen(HttpRouter.serve(routesOf(handler), hasMiddleware ? { middleware } : {}))
    const calling = (url: string) => Effect.map(statusOf(url), (status) => reply(status === 200 ? 200 : 502))
    const third = yield* service(last)
    const second = yield* service(calling(third))
    return yield* service(first(calling(second)))
  })

describe("a chain of three services", () => {
  it.live.each([
    { hasMiddleware: false, expected: 27 },
    { hasMiddleware: true, expected: 3 }
  ])("sends $expected calls to the one that is down", ({ hasMiddleware, expected }) =>
    Effect.gen(function* () {
      let calls = 0
      const last = Effect.sync(() => (calls++, reply(503)))
      expect(yield* statusOf(yield* chain(last, hasMiddleware))).toBe(502)
      expect(calls).toBe(expected)
    })
  )

  /** Passes on the request and its time, and never a disconnect. */
  const proxyTo = (url: string) =>
    serve((response, request) =>
      fetch(url, { headers: { "x-timeout-ms": String(request.headers["x-timeout-ms"]) } }).then(
        ({ status }) => response.writeHead(status).end(),
        () => response.destroy()
      )
    )

  it.effect.each([
    { hasMiddleware: true, hasProxy: false, retries: 0 },
    { hasMiddleware: true, hasProxy: true, retries: 0 },
    { hasMiddleware: false, hasProxy: true, retries: 8 }
  ])("after the first caller's time is up: %j", ({ hasMiddleware, hasProxy, retries }) =>
    Effect.gen(function* () {
      let calls = 0
      const [reached, callerLeft, done] = [yield* Deferred.make(), yield* Deferred.make(), yield* Deferred.make()]
      const last = Effect.gen(function* () {
        calls++
        yield* Deferred.succeed(reached, undefined)
        yield* Deferred.await(callerLeft)
        return reply(503)
      })
      const first = yield* chain(last, hasMiddleware, Effect.ensuring(Deferred.succeed(done, undefined)))
      const url = hasProxy ? (yield* proxyTo(first)).url : first

      const caller = yield* Effect.forkChild(Effect.flip(statusOf(url, policy.pipe(Policy.deadline("1 second")))))
      yield* Deferred.await(reached)
      yield* TestClock.adjust("1 second")
      expect(yield* Fiber.join(caller)).toMatchObject({ _tag: "DeadlineExceededError" })
      yield* Deferred.succeed(callerLeft, undefined)
      yield* Deferred.await(done)
      expect(calls - 1).toBe(retries)
    })
  )

  it.live.each([
    { hasMiddleware: true, least: 0.84, most: 0.91 },
    { hasMiddleware: false, least: 0.995, most: 1 }
  ])(
    "when the last fails half its calls, the share that succeeds is $least to $most",
    ({ hasMiddleware, least, most }) =>
      Effect.gen(function* () {
        const requests = 400
        const coins = yield* Effect.replicateEffect(Random.nextBoolean, requests * 27).pipe(Random.withSeed("chain"))
        let calls = 0
        const last = Effect.sync(() => reply(coins[calls++] ? 200 : 503))
        const statuses = yield* Effect.replicateEffect(statusOf(yield* chain(last, hasMiddleware)), requests)
        const share = statuses.filter((status) => status === 200).length / requests
        expect(share).toBeGreaterThanOrEqual(least)
        expect(share).toBeLessThanOrEqual(most)
      }),
    60_000
  )
})
