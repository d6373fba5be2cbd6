// Add retries to an HttpApiClient and an rpc client. With `failsWith`, a timeout does not change their error types.
import { createServer } from "node:http"
import { NodeHttpServer } from "@effect/platform-node"
import { Monitor, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Layer, Schema } from "effect"
import { FetchHttpClient, HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"

const Api = HttpApi.make("shop").add(
  HttpApiGroup.make("prices").add(HttpApiEndpoint.get("latest", "/price", { success: Schema.Number }))
)
const Queries = RpcGroup.make(Rpc.make("stock", { success: Schema.Number }))

const policy = Policy.make({ monitor: Monitor.logger(console) }).pipe(Policy.attemptTimeout("1 second"))

const askPrice = Effect.fn(function* (baseUrl: string) {
  const client = yield* HttpApiClient.make(Api, {
    baseUrl,
    transformClient: HttpRetry.client(policy, { failsWith: "HttpClientError" })
  })
  return yield* client.prices.latest()
})

// Every rpc call is a POST, so it is not retried after a timeout unless you set `safeToRepeat`.
// Set that only if every call in the group is a read.
const askStock = (url: string) =>
  RpcClient.make(Queries).pipe(
    Effect.flatMap((client) => client.stock()),
    Effect.provide(
      RpcClient.layerProtocolHttp({
        url,
        transformClient: HttpRetry.client(policy, { failsWith: "HttpClientError", safeToRepeat: true })
      })
    )
  )

// A server whose handlers hang on their first call.
const secondTime = (answer: number) => {
  let calls = 0
  return () => (++calls === 1 ? Effect.never : Effect.succeed(answer))
}
const prices = HttpApiBuilder.group(Api, "prices", (handlers) => handlers.handle("latest", secondTime(42)))
const routes = Layer.merge(
  HttpApiBuilder.layer(Api),
  RpcServer.layerHttp({ group: Queries, path: "/rpc", protocol: "http" })
)
const server = HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
  Layer.provide([prices, Queries.toLayer({ stock: secondTime(7) })]),
  Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
  Layer.provideMerge(RpcSerialization.layerJson)
)

await Effect.gen(function* () {
  const url = HttpServer.formatAddress((yield* HttpServer.HttpServer).address)
  console.log(`The price is ${yield* askPrice(url)}.`)
  console.log(`There are ${yield* askStock(`${url}/rpc`)} in stock.`)
}).pipe(Effect.scoped, Effect.provide([server, FetchHttpClient.layer]), Effect.runPromise)
