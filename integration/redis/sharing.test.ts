import { NodeRedis } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Budget, Retry } from "@reprise/core"
import { Effect, Layer } from "effect"
import { Redis } from "effect/persistence"
import { TestClock } from "effect/testing"
import { createCluster } from "redis"
import { freePort } from "../../packages/core/test/support/port.ts"
import { allowing, blip, drain, eager, HASH, send, stored, until, withRedis } from "../support/redis-budget.ts"
import { hasRedis, redisServer } from "../support/redis.ts"
import { releasedScript } from "../support/released-script.ts"
import { logged } from "../../packages/core/test/support/scenario.ts"

const redisTime = Effect.map(send<Array<string>>("TIME"), ([s, us]) => Number(s) * 1000 + Math.floor(Number(us) / 1000))
const passOnRedis = (millis: number) =>
  Effect.flatMap(redisTime, (start) => until(redisTime, (now) => now > start + millis))

/** A process of version 0.1 reports its runs, and asks for retries one by one. Says how many it got. */
const released = ({ runs = 0, wanted = 0, ratio = 0, floor = 0, window = 1e6 }) =>
  Effect.gen(function* () {
    const ask = (...args: Array<number>) =>
      send<number>("EVAL", releasedScript, "1", HASH, ...[...args, ratio, floor + 1e-6, window].map(String))
    yield* ask(runs, 0)
    return (yield* Effect.replicateEffect(ask(0, 1), wanted)).filter(Boolean).length
  })

/** Spends a retry on a window of 100 ms, lets that pass, and uses the key again. */
const useBriefly = Effect.gen(function* () {
  const short = yield* allowing(0, { minPerSecond: 1000, window: 100 })
  for (let round = 0; round < 3; round++) {
    expect(yield* blip(short)).toBe(true)
    yield* passOnRedis(40)
  }
  yield* blip(short)
})

describe.skipIf(!hasRedis)("a key that is shared with version 0.1", () => {
  it.effect("we read its runs and retries, and it reads ours", () =>
    withRedis(() =>
      Effect.gen(function* () {
        expect(yield* released({ runs: 99, wanted: 4, ratio: 0.1 })).toBe(4)
        expect(yield* Effect.flatMap(allowing(0, { ratio: 0.1 }), drain)).toBe(6)
        expect(yield* released({ wanted: 1, ratio: 0.1 })).toBe(0)
      })
    )
  )

  it.effect("it reads a hash that we began, and we read what it adds", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const budget = yield* allowing(0, { ratio: 0.1 })
        yield* Effect.replicateEffect(Retry.run(Effect.void, eager(budget)), 96)
        yield* Effect.replicateEffect(blip(budget), 4)
        expect(yield* released({ wanted: 20, ratio: 0.1 })).toBe(6)
        expect(yield* drain(budget)).toBe(0)
        yield* released({ runs: 20 })
        expect(yield* drain(budget)).toBe(2)
      })
    )
  )

  it.effect.each([0, 2])("it can spend what we refund, and the %i that it spent before stay spent", (before) =>
    withRedis(() =>
      Effect.gen(function* () {
        if (before > 0) yield* released({ wanted: before, floor: 5 })
        yield* Effect.scoped(
          Effect.gen(function* () {
            const budget = yield* allowing(5, { refund: true })
            expect(yield* Effect.replicateEffect(blip(budget), 10)).not.toContain(false)
          })
        )
        expect(yield* released({ wanted: 10, floor: 5 })).toBe(5 - before)
      })
    )
  )

  it.effect("its longer window keeps its history, and the hash its life", () =>
    withRedis(() =>
      Effect.gen(function* () {
        yield* released({ window: 60_000 })
        yield* send("HSET", HASH, `retries:${(yield* redisTime) - 30_000}`, "6")
        yield* useBriefly
        expect(yield* send("PTTL", HASH)).toBeGreaterThan(30_000)
        expect(yield* released({ wanted: 10, floor: 12, window: 60_000 })).toBe(2)
      })
    )
  )
})

describe.skipIf(!hasRedis)("a key that is shared with others", () => {
  it.effect("a short window does not loosen a long one, nor the long one's history tighten it", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const long = yield* allowing(0, { minPerSecond: 0.2, window: "1 minute" })
        yield* blip(long)
        yield* send("HSET", HASH, `retries:${(yield* redisTime) - 30_000}`, "6")
        yield* useBriefly
        expect(yield* drain(long)).toBe(12 - 1 - 6 - 4)
        yield* send("HSET", HASH, `retries:${(yield* redisTime) - 20_000}`, "1000")
        yield* useBriefly
      })
    )
  )

  it.effect("history is cut again once the longer window is no longer in use", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const now = yield* redisTime
        const gone = ["window:60000", `retries:${now - 30_000}`]
        yield* send("HSET", HASH, gone[0]!, `${now - 1}`, gone[1]!, "6")
        yield* Effect.flatMap(allowing(0, { window: "10 seconds" }), drain)
        expect(yield* send("HMGET", HASH, ...gone)).toEqual([null, null])
      })
    )
  )

  it.effect("fields that are not ours are neither counted nor removed", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const now = yield* redisTime
        const foreign = { owner: "ops", "": "1", "note:5": "7", [`copies:${now}`]: "9", "runs:x": "9", "window:1": "x" }
        yield* send("HSET", HASH, ...Object.entries(foreign).flat())
        const { logs, result } = yield* logged(Effect.flatMap(allowing(3, { ratio: 0.5 }), drain))
        expect([result, yield* stored("retries")]).toEqual([3, 3])
        expect(logs.filter(({ text }) => text.includes("local budget"))).toEqual([])
        expect(yield* send("HMGET", HASH, ...Object.keys(foreign))).toEqual(Object.values(foreign))
      })
    )
  )
})

describe.skipIf(!hasRedis)("after an outage of Redis", () => {
  it.effect("a command that timed out is counted when it arrives, and what was counted meanwhile is not", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const { client } = yield* NodeRedis.NodeRedis
        const budget = yield* allowing(10, { timeout: 250 })
        yield* server.stop
        yield* until(Effect.void, () => !client.isReady)
        yield* Effect.all([blip(budget), TestClock.adjust(250)], { concurrency: 2 })
        expect(yield* Effect.replicateEffect(blip(budget), 5)).not.toContain(false)
        yield* server.start
        yield* until(Effect.void, () => client.isReady)
        // The probe, and then the reports.
        for (let step = 0; step < 20; step++) yield* Effect.andThen(TestClock.adjust(100), send("PING"))
        expect([yield* stored("runs"), yield* stored("retries")]).toEqual([1, 1])
        expect(yield* drain(budget)).toBe(9)
      })
    ).pipe(logged)
  )
})

/** A `Redis` service over a cluster, with as much as a budget needs. */
const clusterLayer = (url: string) =>
  Layer.effect(
    Redis.Redis,
    Effect.gen(function* () {
      const cluster = yield* Effect.acquireRelease(
        Effect.promise(() =>
          createCluster({ rootNodes: [{ url }] })
            .on("error", console.error)
            .connect()
        ),
        (client) => Effect.sync(() => client.destroy())
      )
      return yield* Redis.make({
        // A budget sends only `EVAL script 1 key ...`.
        send: <A>(command: string, ...args: ReadonlyArray<string>) =>
          Effect.tryPromise({
            try: () => cluster.sendCommand<A>(args[2], false, [command, ...args]),
            catch: (cause) => new Redis.RedisError({ cause })
          }),
        connect: Effect.die("not needed"),
        subscribe: () => Effect.die("not needed")
      })
    })
  )

const clusterNode = (from: number, to: number) =>
  Effect.gen(function* () {
    const bus = `${yield* Effect.promise(freePort)}`
    const { url } = yield* redisServer("--cluster-enabled", "yes", "--cluster-port", bus)
    const on = Effect.provide(yield* Layer.build(NodeRedis.layer({ url })))
    yield* on(send("CLUSTER", "ADDSLOTSRANGE", `${from}`, `${to}`))
    return { url, bus, on }
  })

describe.skipIf(!hasRedis)("on a cluster of two nodes", () => {
  it.live("NodeRedis falls back for the other node's budgets, and a client that routes by key shares them all", () =>
    Effect.gen(function* () {
      const [a, b] = [yield* clusterNode(0, 8191), yield* clusterNode(8192, 16_383)]
      yield* a.on(send("CLUSTER", "MEET", "127.0.0.1", new URL(b.url).port, b.bus))
      for (const { on } of [a, b]) {
        yield* on(until(send<string>("CLUSTER", "INFO"), (info) => info.includes("cluster_state:ok")))
      }
      const drainAll = Effect.forEach(["a", "b", "c", "d"], (key) =>
        Effect.gen(function* () {
          const budget = yield* allowing(3, { key })
          return (yield* drain(budget)) + (yield* drain(Budget.forKey(budget, "tenant")))
        })
      ).pipe(Effect.scoped, logged)

      const routed = Effect.provide(drainAll, clusterLayer(a.url))
      expect((yield* routed).result).toEqual([6, 6, 6, 6])
      expect((yield* routed).result).toEqual([0, 0, 0, 0])
      expect([yield* a.on(send("DBSIZE")), yield* b.on(send("DBSIZE"))]).toEqual([4, 4])

      const { logs, result } = yield* a.on(drainAll)
      expect(result).toEqual([6, 0, 0, 6])
      expect(logs.filter(({ text }) => text.includes("local budget"))).toHaveLength(2)
    })
  )
})
