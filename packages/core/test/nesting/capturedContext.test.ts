// A context that was captured inside one run must not hide the runs, or the request, around its later use.
import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Context, Effect, Layer, Logger, Schema } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { script } from "../support/scenario.ts"
import { hungFetch, thrice, timed, timesApplied, timesStarted, type Work, writes } from "./outcomes.ts"

class Orders extends Context.Service<Orders, { readonly place: Work }>()("Orders") {}

/** A service whose method is made from the context in which the service was built. */
const capturing = (method: (context: Context.Context<never>) => Work) =>
  Layer.effect(
    Orders,
    Effect.map(Effect.context(), (context) => ({ place: method(context) }))
  )
const providing = (work: Work) => capturing((context) => Effect.provide(work, context))

const place = Orders.use((orders) => orders.place)
const caller = Retry.run(place, timed(150))

describe.each<[string, (service: Layer.Layer<Orders>) => Work]>([
  ["outside any run", (service) => Effect.provide(caller, service)],
  ["under Retry.layer", (service) => Effect.provide(caller, Retry.layer(service))],
  ["under an app-wide Retry.run", (service) => Retry.run(Effect.provide(caller, service))],
  ["under both", (service) => Retry.run(Effect.provide(caller, Retry.layer(service)))],
  [
    "under Retry.layer, inside its caller's run",
    (service) => Retry.run(Effect.provide(place, Retry.layer(service)), timed(150))
  ]
])("when its caller times out, a service that was built %s", (_, app) => {
  it.effect.each(writes)("applies a %s once, though it provides its own context", ([, write]) =>
    Effect.gen(function* () {
      expect(yield* timesApplied(write, thrice("delayed"), (work) => app(providing(work)))).toBe(1)
    })
  )

  it.effect("sends a POST once, though its fetch has that context", () =>
    Effect.gen(function* () {
      let posts = 0
      const service = capturing((context) => {
        const send = HttpRetry.fetch({}, { context, fetch: (url, init) => (posts++, hungFetch(url, init)) })
        return Effect.tryPromise((signal) => send("https://orders.test", { method: "POST", signal }))
      })
      yield* TestRetry.trace(app(service))
      expect(posts).toBe(1)
    })
  )

  it.effect("has its read retried", () =>
    Effect.gen(function* () {
      const read = script(Effect.never, Effect.never, Effect.void)
      expect(yield* timesStarted(read, (work) => app(providing(work)))).toBe(3)
    })
  )
})

describe("HttpRetry.middleware in an HttpApi server", () => {
  const api = HttpApi.make("shop").add(
    HttpApiGroup.make("prices").add(HttpApiEndpoint.get("latest", "/", { success: Schema.Number }))
  )
  const serverOf = (lookUp: Effect.Effect<number, string>) => {
    const retried = Effect.orDie(Retry.run(lookUp, { backoff: Backoff.constant(0) }))
    const prices = HttpApiBuilder.group(api, "prices", (group) => group.handle("latest", () => retried))
    return HttpRouter.serve(Layer.provide(HttpApiBuilder.layer(api), prices), {
      middleware: HttpRetry.middleware()
    }).pipe(
      Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
      Layer.provide(Logger.layer([])),
      Layer.orDie
    )
  }
  type Server = Layer.Layer<HttpServer.HttpServer>
  type Use = Effect.Effect<unknown, never, HttpServer.HttpServer>

  describe.each<[string, (use: Use, server: Server) => Effect.Effect<unknown>]>([
    ["outside any run", (use, server) => Effect.provide(use, server)],
    ["under Retry.layer", (use, server) => Effect.provide(use, Retry.layer(server))],
    ["under an app-wide Retry.run", (use, server) => Retry.run(Effect.provide(use, server))]
  ])("that was built %s", (_, app) => {
    const ask = (headers: Record<string, string>) =>
      Effect.suspend(() => {
        let calls = 0
        const request = HttpServer.HttpServer.use(({ address }) =>
          Effect.promise(async () => {
            const response = await fetch(HttpServer.formatAddress(address), { headers })
            return { calls, advice: response.headers.get("x-should-retry") }
          })
        )
        return app(request, serverOf(Effect.suspend(() => Effect.fail(`failure ${++calls}`))))
      })

    it.live("obeys x-timeout-ms", () =>
      Effect.map(ask({ "x-timeout-ms": "0" }), (seen) => expect(seen).toEqual({ calls: 1, advice: null }))
    )

    it.live("tells the client not to retry once a run has given up", () =>
      Effect.map(ask({}), (seen) => expect(seen).toEqual({ calls: 3, advice: "false" }))
    )
  })
})
