// Effect's real servers and clients, set up as docs/guides/effect-modules.md says, with one fault between them.
import { createServer } from "node:http"
import { NodeHttpServer, NodeSocket, NodeSocketServer } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Monitor, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Context, Effect, Layer, Schema, type Scope } from "effect"
import { FetchHttpClient, HttpRouter, HttpServer } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"
import { Socket, SocketServer } from "effect/socket"
import { WebSocket } from "ws"
import { type Fault, gateway } from "./gateway.ts"

class Down extends Schema.TaggedError<Down>()("Down", {}, { httpApiStatus: 503 }) {}
class Busy extends Schema.TaggedError<Busy>()("Busy", {}, { httpApiStatus: 429 }) {}

const success = Schema.String
const Api = HttpApi.make("shop").add(
  HttpApiGroup.make("orders").add(
    HttpApiEndpoint.get("read", "/orders", { success, error: [Down, Busy] }),
    HttpApiEndpoint.post("write", "/orders", { success, error: [Down, Busy] })
  )
)
const Orders = RpcGroup.make(Rpc.make("read", { success }), Rpc.make("write", { success }))

/** Serves the API and the RPCs. The API's handlers fail with `failure`, if there is one. */
const shop = Effect.fn(function* (failure?: Down | Busy) {
  const handled = { read: 0, write: 0 }
  const count = (call: Call) => () => Effect.sync(() => `${call} ${++handled[call]}`)
  const orFail = (call: Call) => () => Effect.tap(count(call)(), () => (failure ? Effect.fail(failure) : Effect.void))
  const rpcs = Orders.toLayer({ read: count("read"), write: count("write") })
  const routes = Layer.mergeAll(
    HttpApiBuilder.layer(Api),
    RpcServer.layerHttp({ group: Orders, path: "/rpc", protocol: "http" }),
    RpcServer.layerHttp({ group: Orders, path: "/ws", protocol: "websocket" })
  )
  const address = { host: "127.0.0.1", port: 0 }
  const http = yield* HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
    Layer.provide([
      rpcs,
      HttpApiBuilder.group(Api, "orders", (all) => all.handle("read", orFail("read")).handle("write", orFail("write")))
    ]),
    Layer.provideMerge(NodeHttpServer.layer(createServer, address)),
    Layer.build
  )
  const tcp = yield* RpcServer.layer(Orders).pipe(
    Layer.provide([rpcs, RpcServer.layerProtocolSocketServer]),
    Layer.provideMerge(NodeSocketServer.layer(address)),
    Layer.build
  )
  const portOf = (server: { address: object }) => Number(Reflect.get(server.address, "port"))
  return {
    handled,
    http: portOf(Context.get(http, HttpServer.HttpServer)),
    tcp: portOf(Context.get(tcp, SocketServer.SocketServer))
  }
})

const services = Layer.merge(FetchHttpClient.layer, RpcSerialization.layerNdjson)
const quick = { attempts: 8, backoff: Backoff.constant(50) }
const attemptTimeout = "1 second"

type Call = "read" | "write"
type Services = Layer.Success<typeof services> | Scope.Scope
/** Connects, and returns the call with its retries. `monitor` goes on the policy that the guide shows. */
type Client = (
  port: number,
  call: Call,
  monitor: Monitor.Monitor
) => Effect.Effect<Effect.Effect<string, unknown>, unknown, Services>

const timed = (monitor: Monitor.Monitor) =>
  Policy.make({ ...quick, monitor }).pipe(Policy.attemptTimeout(attemptTimeout))

const httpApi: Client = (port, call, monitor) =>
  HttpApiClient.make(Api, {
    baseUrl: `http://127.0.0.1:${port}`,
    transformClient: HttpRetry.client(timed(monitor), { failsWith: "HttpClientError" })
  }).pipe(Effect.map(({ orders }) => orders[call]()))

const rpcClient = <E, R>(protocol: Layer.Layer<RpcClient.Protocol, E, R>) =>
  Effect.flatMap(Layer.build(protocol), (built) => Effect.provide(RpcClient.make(Orders), built))

const rpcOverHttp =
  (batch?: { window: number }): Client =>
  (port, call, monitor) =>
    RpcClient.layerProtocolHttp({
      url: `http://127.0.0.1:${port}/rpc`,
      transformClient: HttpRetry.client(timed(monitor), {
        failsWith: "HttpClientError",
        ...(call === "read" && { safeToRepeat: true })
      }),
      batch
    }).pipe(
      rpcClient,
      Effect.map((client) => {
        const sent = client[call]()
        return batch && call === "write" ? Retry.run(sent, { ...quick, retryOn: Classifier.unapplied }) : sent
      })
    )

const rpcOverSocket =
  (socketTo: (port: number) => Layer.Layer<Socket.Socket, unknown>): Client =>
  (port, call, monitor) =>
    RpcClient.layerProtocolSocket({ pingInterval: 500, retryPolicy: Policy.toSchedule(Policy.make(quick)) }).pipe(
      Layer.provide(socketTo(port)),
      rpcClient,
      Effect.map((client) =>
        call === "read"
          ? Retry.run(client.read(), Policy.transient({ ...quick, monitor }))
          : Retry.run(client.write(), { ...quick, monitor, retryOn: Classifier.unapplied })
      )
    )

const webSocket = (port: number) =>
  Layer.provide(
    Socket.layerWebSocket(`ws://127.0.0.1:${port}/ws`),
    Layer.succeed(Socket.WebSocketConstructor, (url) => new WebSocket(url))
  )
const tcpSocket = (port: number) => NodeSocket.layerNet({ host: "127.0.0.1", port })

/** For each fault: whether a write succeeds, and how often it is applied. */
type Writes = Partial<Record<Fault, [succeeds: boolean, applied: number]>>
const overTcp: Writes = { "a refused connection": [true, 1], "a lost reply": [false, 1], "a hang": [false, 1] }
const overHttp: Writes = { ...overTcp, "a 429": [true, 1], "a 503": [false, 1] }
// A status answers the handshake. A WebSocket's failure to open is transient, but does not count as unapplied.
const overWebSocket: Writes = {
  ...overTcp,
  "a refused connection": [false, 0],
  "a 429": [false, 0],
  "a 503": [false, 0]
}

describe.each<[string, Client, "http" | "tcp", Writes]>([
  ["HttpApi", httpApi, "http", overHttp],
  ["RPC over HTTP", rpcOverHttp(), "http", overHttp],
  ["batched RPC over HTTP", rpcOverHttp({ window: 5 }), "http", overHttp],
  ["RPC over a WebSocket", rpcOverSocket(webSocket), "http", overWebSocket],
  ["RPC over TCP", rpcOverSocket(tcpSocket), "tcp", overTcp]
])("%s", (_, client, server, writes) => {
  const tryCall = (call: Call, fault: Fault) =>
    Effect.gen(function* () {
      const { handled, ...ports } = yield* shop()
      const { open, port } = yield* gateway(ports[server], fault)
      let retries = 0
      const onRetry = () => {
        retries++
        open()
      }
      const sent = yield* client(port, call, Monitor.on({ Retrying: onRetry }))
      // A job around a write retries any error, and must not repeat the write either.
      const succeeds = yield* Effect.isSuccess(call === "write" ? Retry.run(sent, quick) : sent)
      // Leave time for a reconnection to deliver anything that was left waiting.
      yield* Effect.sleep(150)
      return { succeeds, retries, handled: handled[call] }
    }).pipe(Effect.scoped, Effect.provide(services))

  describe.each(Object.entries(writes))("after %s", (fault, [succeeds, applied]) => {
    it.live("a read recovers", () =>
      Effect.gen(function* () {
        const outcome = yield* tryCall("read", fault as Fault)
        expect(outcome.succeeds).toBe(true)
        expect(outcome.retries).toBeGreaterThan(0)
      })
    )

    it.live(`a write ${succeeds ? "succeeds" : "fails"}, and is ${applied ? "applied once" : "not applied"}`, () =>
      Effect.gen(function* () {
        const outcome = yield* tryCall("write", fault as Fault)
        expect(outcome).toMatchObject({ succeeds, handled: applied })
        expect(outcome.retries > 0).toBe(succeeds)
      })
    )
  })
})

describe("a declared HttpApi error, under Policy.transient", () => {
  it.live.each([
    ["a 503 to a read is retried", new Down(), "read", 3],
    ["a 429 to a read is retried", new Busy(), "read", 3],
    ["a 503 to a write is not retried", new Down(), "write", 1],
    ["a 429 to a write is retried", new Busy(), "write", 3]
  ] as const)("%s", ([, failure, call, times]) =>
    Effect.gen(function* () {
      const { handled, http } = yield* shop(failure)
      const transformClient = HttpRetry.client({ attempts: 1 })
      const { orders } = yield* HttpApiClient.make(Api, { baseUrl: `http://127.0.0.1:${http}`, transformClient })
      const error = yield* Effect.flip(Retry.run(orders[call](), Policy.transient({ ...quick, attempts: 3 })))
      expect(error).toBeInstanceOf(failure.constructor)
      expect(handled[call]).toBe(times)
    }).pipe(Effect.provide(services))
  )
})

describe.each([
  ["in a batch, after a 503", "a 503", "http"],
  ["over a socket, after a lost reply", "a lost reply", "tcp"]
] as const)("two jobs that write %s", (_, fault, server) => {
  const protocolTo = (port: number): Layer.Layer<RpcClient.Protocol, unknown, Services> =>
    server === "http"
      ? RpcClient.layerProtocolHttp({
          url: `http://127.0.0.1:${port}/rpc`,
          transformClient: HttpRetry.client(),
          batch: { window: 5 }
        })
      : Layer.provide(
          RpcClient.layerProtocolSocket({ retryPolicy: Policy.toSchedule(Policy.make(quick)) }),
          tcpSocket(port)
        )

  const timesApplied = (job: (write: Effect.Effect<string, unknown>) => Effect.Effect<string, unknown>) =>
    Effect.gen(function* () {
      const { handled, ...ports } = yield* shop()
      const { port } = yield* gateway(ports[server], fault)
      const client = yield* rpcClient(protocolTo(port))
      const run = Effect.ignore(job(client.write()))
      yield* Effect.all([run, run], { concurrency: 2 })
      return handled.write
    }).pipe(Effect.provide(services))

  it.live("repeat a write that is not declared", () =>
    Effect.gen(function* () {
      expect(yield* timesApplied((write) => Retry.run(write, quick))).toBeGreaterThan(2)
    })
  )

  it.live("write once each with Classifier.unapplied and repeatWrites: false", () =>
    Effect.gen(function* () {
      const applied = yield* timesApplied((write) =>
        write.pipe(Retry.run({ retryOn: Classifier.unapplied }), Retry.run({ ...quick, repeatWrites: false }))
      )
      expect(applied).toBe(2)
    })
  )
})
