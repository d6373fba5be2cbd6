// A job with `repeatWrites: false`, around writes to a real RpcServer, HttpApi server and PostgreSQL.
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { NodeHttpServer } from "@effect/platform-node"
import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { SqlRetry } from "@reprise/core/sql"
import { Deferred, Effect, Exit, Fiber, Layer, Logger, Schema, Scope } from "effect"
import { FetchHttpClient, HttpRouter, HttpServerResponse } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiClient, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { Rpc, RpcClient, RpcGroup, RpcSerialization, RpcServer } from "effect/rpc"
import { SqlClient } from "effect/sql"
import { account } from "../../packages/core/test/sql/bank.ts"
import { postgresAt } from "../support/connect.ts"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { committed, faultyProxy, type Message } from "../support/proxy.ts"

type Work = Effect.Effect<unknown, unknown>

/** A real server, behind a proxy, and one write to it that makes a single attempt. */
interface System {
  readonly write: Work
  readonly applied: Effect.Effect<number, unknown>
  readonly proxy: Effect.Success<ReturnType<typeof faultyProxy>>
  /** Matches the server's answer to a write. */
  readonly isAnswer: (message: Message) => boolean
  /** Makes the server refuse this many writes. */
  readonly refuse: (count: number) => Work
}

const once = Policy.make({ attempts: 1 })

/** Runs a job that would retry every error, and gives its number of attempts and whether it succeeded. */
const runJob = (attempt: (number: number) => Work) =>
  Effect.gen(function* () {
    let attempts = 0
    const policy = Policy.make({ repeatWrites: false, retryOn: () => true, backoff: Backoff.constant(0) })
    const exit = yield* Effect.suspend(() => attempt(++attempts)).pipe(Retry.run(policy), Effect.exit)
    return { attempts, isSuccess: Exit.isSuccess(exit) }
  })

const writesAtMostOnce = (setUp: Effect.Effect<System, unknown, Scope.Scope>) => {
  const test = (name: string, body: (system: System) => Generator<Work>) =>
    it.live(name, () => Effect.flatMap(setUp, (system) => Effect.gen(() => body(system))), 10_000)

  test("a later step that fails does not repeat the write", function* ({ applied, write }) {
    expect(yield* runJob(() => Effect.andThen(write, Effect.fail("later")))).toEqual({ attempts: 1, isSuccess: false })
    expect(yield* applied).toBe(1)
  })

  test("nor does a lost answer whose cause is dropped", function* ({ applied, isAnswer, proxy, write }) {
    const loss = proxy.next(isAnswer, () => "drop")
    const dropped = Effect.mapError(write, () => new Error("it failed"))
    expect(yield* runJob(() => dropped)).toEqual({ attempts: 1, isSuccess: false })
    expect([loss.happened, yield* applied]).toEqual([true, 1])
  })

  test("nor a failure while a forked write awaits its answer", function* ({ applied, isAnswer, proxy, write }) {
    const held = yield* Deferred.make<(fate: undefined) => void>()
    proxy.next(isAnswer, () => new Promise((release) => Deferred.doneUnsafe(held, Effect.succeed(release))))
    const result = yield* runJob(() =>
      Effect.all([Effect.forkDetach(write), Deferred.await(held), Effect.fail("meanwhile")])
    )
    const release = yield* Deferred.await(held)
    release(undefined)
    expect(result).toEqual({ attempts: 1, isSuccess: false })
    expect(yield* applied).toBe(1)
  })

  test("a refused write is tried again", function* ({ applied, refuse, write }) {
    yield* refuse(2)
    expect(yield* runJob(() => write)).toEqual({ attempts: 3, isSuccess: true })
    expect(yield* applied).toBe(1)
  })

  test("a failure before the write is retried", function* ({ applied, write }) {
    const result = yield* runJob((number) => (number === 1 ? Effect.fail("earlier") : write))
    expect(result).toEqual({ attempts: 2, isSuccess: true })
    expect(yield* applied).toBe(1)
  })

  test("an abandoned attempt's write is not sent", function* ({ applied, write }) {
    const jobEnded = yield* Deferred.make<void>()
    const stragglers: Array<Fiber.Fiber<unknown, unknown>> = []
    const leaveBehind = Effect.flatMap(Effect.forkDetach(Effect.andThen(Deferred.await(jobEnded), write)), (fiber) => {
      stragglers.push(fiber)
      return Effect.fail("earlier")
    })
    expect(yield* runJob((number) => (number === 1 ? leaveBehind : write))).toEqual({ attempts: 2, isSuccess: true })
    yield* Deferred.succeed(jobEnded, undefined)
    yield* Fiber.awaitAll(stragglers)
    expect(yield* applied).toBe(1)
  })
}

class Broken extends Schema.TaggedError<Broken>()("Broken", {}, { httpApiStatus: 500 }) {}

const Api = HttpApi.make("shop").add(
  HttpApiGroup.make("orders").add(HttpApiEndpoint.post("create", "/orders", { success: Schema.Number, error: Broken }))
)
const Orders = RpcGroup.make(Rpc.make("create", { success: Schema.Number, error: Broken }))

/** Serves `create` by both protocols. A refusal is a 429 from middleware, before any handler runs. */
const shop = Effect.gen(function* () {
  const state = { applied: 0, refusals: 0, isBroken: false }
  const create = () =>
    Effect.suspend(() => {
      state.applied++
      return state.isBroken ? Effect.fail(new Broken()) : Effect.succeed(state.applied)
    })
  const limiter = HttpRouter.middleware(
    (handler) =>
      Effect.suspend(() =>
        state.refusals-- > 0 ? Effect.succeed(HttpServerResponse.empty({ status: 429 })) : handler
      ),
    { global: true }
  )
  const routes = Layer.mergeAll(
    HttpApiBuilder.layer(Api),
    RpcServer.layerHttp({ group: Orders, path: "/rpc", protocol: "http" }),
    limiter
  )
  const server = createServer()
  yield* HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
    Layer.provide([
      HttpApiBuilder.group(Api, "orders", (group) => group.handle("create", create)),
      Orders.toLayer({ create })
    ]),
    Layer.provide(NodeHttpServer.layer(() => server, { host: "127.0.0.1", port: 0 })),
    Layer.provide([RpcSerialization.layerJson, Logger.layer([])]),
    Layer.build
  )
  yield* Effect.addFinalizer(() => Effect.sync(() => server.closeAllConnections()))
  const proxy = yield* faultyProxy((server.address() as AddressInfo).port)
  return {
    state,
    proxy,
    url: `http://127.0.0.1:${proxy.port}`,
    applied: Effect.sync(() => state.applied),
    isAnswer: ({ from }: Message) => from === "server",
    refuse: (count: number) => Effect.sync(() => (state.refusals = count))
  }
})

const clients = {
  "an HttpApi server": (baseUrl: string) =>
    HttpApiClient.make(Api, { baseUrl, transformClient: HttpRetry.client(once) }).pipe(
      Effect.map((client): Work => client.orders.create()),
      Effect.provide(FetchHttpClient.layer)
    ),
  "an RpcServer": (url: string) =>
    Effect.gen(function* () {
      const protocol = yield* RpcClient.layerProtocolHttp({
        url: `${url}/rpc`,
        transformClient: HttpRetry.client(once)
      }).pipe(Layer.provide([FetchHttpClient.layer, RpcSerialization.layerJson]), Layer.build)
      const client = yield* Effect.provide(RpcClient.make(Orders), protocol)
      const write: Work = Effect.suspend(() => client.create())
      return write
    })
}

describe.each(Object.entries(clients))("on %s", (_, connect) => {
  const setUp = Effect.gen(function* () {
    const system = yield* shop
    return { ...system, write: yield* connect(system.url) }
  })

  writesAtMostOnce(setUp)

  it.live("an error that the handler declares does not repeat the write", () =>
    Effect.gen(function* () {
      const { state, write } = yield* setUp
      state.isBroken = true
      expect(yield* runJob(() => write)).toEqual({ attempts: 1, isSuccess: false })
      expect(state.applied).toBe(1)
    })
  )
})

describe.skipIf(!hasPostgres)("on PostgreSQL", () => {
  const scope = Scope.makeUnsafe()
  let port: number
  beforeAll(async () => void ({ port } = await Effect.runPromise(Scope.provide(postgresServer, scope))), 60_000)
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

  writesAtMostOnce(
    Effect.gen(function* () {
      const proxy = yield* faultyProxy(port)
      const sql = yield* postgresAt(proxy.port, { prepare: false })
      const direct = yield* postgresAt(port)
      yield* direct`DROP SCHEMA public CASCADE`
      yield* direct`CREATE SCHEMA public`
      yield* account(direct).create

      // The refusal is a serialization failure at COMMIT. A sequence counts them, because it is not rolled back.
      const refuse = (count: number) =>
        Effect.all([
          direct`CREATE SEQUENCE commits`,
          direct.unsafe(`CREATE FUNCTION refuse() RETURNS trigger AS $$ BEGIN
            IF nextval('commits') <= ${count} THEN RAISE SQLSTATE '40001'; END IF; RETURN NULL; END $$ LANGUAGE plpgsql`),
          direct`CREATE CONSTRAINT TRIGGER refuse AFTER UPDATE ON account INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION refuse()`
        ])
      return {
        write: Effect.provideService(SqlRetry.transaction(account(sql).debit, once), SqlClient.SqlClient, sql),
        applied: Effect.map(account(direct).balance, (balance) => (100 - balance) / 10),
        proxy,
        isAnswer: committed,
        refuse
      }
    })
  )
})
