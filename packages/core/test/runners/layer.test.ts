import { describe, expect, it } from "@effect/vitest"
import { AttemptTimeoutError, Backoff, Policy, Retry } from "@reprise/core"
import { Context, Effect, Exit, Layer, Option, Random } from "effect"
import { resources } from "../support/resources.ts"
import { bad, Down, errorOf, failing, script, settle } from "../support/scenario.ts"

describe("Retry.layer", () => {
  class Db extends Context.Service<Db, number>()("Db") {}
  class Config extends Context.Service<Config, number>()("Config") {}

  it.effect("releases a failed build before the next, and keeps the last as long as the program", () =>
    Effect.gen(function* () {
      const { acquire, log, note } = resources()
      const flaky = Layer.effect(Db, Effect.tap(acquire, script(failing, Effect.void)))
      yield* settle(
        Effect.provide(
          Db.use((id) => note(`use ${id}`)),
          Retry.layer(flaky)
        )
      )
      expect(log).toEqual(["open 1", "close 1 rollback", "open 2", "use 2", "close 2 commit"])
    })
  )

  it.effect("is built once however often it is used, and shares what it depends on", () =>
    Effect.gen(function* () {
      const { acquire, log } = resources()
      const config = Layer.effect(Config, acquire)
      const connect = script(failing, failing, Effect.succeed(7), Effect.die("built twice"))
      const db = Layer.effect(Db, connect).pipe(Layer.provide(config), Retry.layer())
      const exit = yield* settle(Effect.provide(Effect.all([Db, Config]), Layer.mergeAll(config, db, db)))
      expect([exit, log]).toEqual([Exit.succeed([7, 1]), ["open 1", "close 1 commit"]])
    })
  )

  it.effect("builds a fresh Layer for each use", () =>
    Effect.gen(function* () {
      const { acquire, log } = resources()
      const db = Retry.layer(Layer.fresh(Layer.effect(Db, acquire)))
      yield* Layer.build(Layer.merge(db, db))
      expect(log).toEqual(["open 1", "open 2"])
    })
  )

  it.effect("fails with the last error, and cuts a slow build short", () =>
    Effect.gen(function* () {
      const db = Layer.effect(Db, script(Effect.never, failing))
      const exit = yield* settle(Layer.build(Retry.layer(db, Policy.attemptTimeout(Policy.make(), 50))))
      expect(errorOf(exit)).toBeInstanceOf(Down)
    })
  )

  it("refuses hedging, and what is not a Layer", () => {
    expect(() => Retry.layer(Policy.hedge(Policy.make(), { after: 1 }))).toThrow("cannot hedge")
    expect(() => Retry.layer()(bad(Effect.void))).toThrow("must be a Layer")
  })
})

type Part = Layer.Layer<never, unknown>

const policy = Policy.make({ attempts: 4, backoff: Backoff.constant(10) })
const timed = Policy.attemptTimeout(policy, 40)
const part = (build: Effect.Effect<unknown, unknown>): Part => Layer.effectDiscard(build)
const needing = (first: Part, ...others: Array<Part>): Part => Layer.provide(part(Effect.void), [first, ...others])
const refusesOnce = (after: number) => part(Effect.delay(script(failing, Effect.void), after))

/** A Db that opens a resource and then runs `connect`, and an app that gives up after `patience`. */
const world = (connect: Effect.Effect<unknown, unknown>) => {
  const { acquire, log, note } = resources()
  const Db: Part = Layer.effectDiscard(
    Effect.andThen(
      acquire,
      Effect.onInterrupt(connect, () => note("stopped"))
    )
  )
  const start = (app: Part, patience = 60_000) => settle(Effect.timeout(Effect.provide(note("run"), app), patience))
  return { Db, log, start }
}

const builtOnce = ["open 1", "run", "close 1 commit"]

describe.each([
  ["first", (orders: Part, users: Part) => Layer.mergeAll(orders, users)],
  ["last", (orders: Part, users: Part) => Layer.mergeAll(users, orders)]
])("a shared dependency, with the retried Layer %s,", (_, merge) => {
  it.effect.each([
    ["is still being built when the attempt fails", 100, 5],
    ["was built before the attempt failed", 5, 100]
  ] as const)("is built once if it %s", ([, dbTakes, brokerTakes]) =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.sleep(dbTakes))
      const exit = yield* start(merge(Retry.layer(needing(Db, refusesOnce(brokerTakes)), policy), needing(Db)))
      expect([Exit.isSuccess(exit), log]).toEqual([true, builtOnce])
    })
  )

  it.effect.each([100, 1])("keeps what it was built on, though each user provides its own (%i ms)", (dbTakes) =>
    Effect.gen(function* () {
      class Socket extends Context.Service<Socket, { isOpen: boolean }>()("Socket") {}
      class Db extends Context.Service<Db, { isOpen: boolean }>()("Db") {}
      const sockets: Array<{ isOpen: boolean }> = []
      const open = Effect.acquireRelease(
        Effect.sync(() => sockets[sockets.push({ isOpen: true }) - 1]!),
        (socket) => Effect.sync(() => (socket.isOpen = false))
      )
      const shared = Layer.effect(Db, Effect.delay(Socket, dbTakes))
      const database = () => Layer.provide(shared, Layer.effect(Socket, open))
      const app = merge(Retry.layer(needing(database(), refusesOnce(5)), policy), database())
      const isOpen = Effect.map(
        Effect.serviceOption(Db),
        Option.map((db) => db.isOpen)
      )
      expect(yield* settle(Effect.provide(isOpen, app))).toEqual(Exit.succeed(Option.some(true)))
      expect(sockets.filter((socket) => socket.isOpen)).toEqual([])
    })
  )

  it.effect("outlasts an attempt's timeout", () =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.sleep(120))
      yield* start(merge(Retry.layer(needing(Db), timed), needing(Db)))
      expect(log).toEqual(builtOnce)
    })
  )

  it.effect("ends the app with the run's own error if it never answers", () =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.never)
      const exit = yield* start(merge(Retry.layer(needing(Db), timed), needing(Db)))
      expect(errorOf(exit)).toBeInstanceOf(AttemptTimeoutError)
      expect(log).toEqual(["open 1", "stopped", "close 1 rollback"])
    })
  )

  it.effect("gives its own error to a user that has no retries", () =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.delay(script(failing, Effect.void), 20))
      expect(errorOf(yield* start(merge(Retry.layer(needing(Db), policy), needing(Db))))).toBeInstanceOf(Down)
      expect(log).toEqual(["open 1", "close 1 rollback"])
    })
  )

  it.effect("is built again after its failure if every user retries", () =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.delay(script(failing, Effect.void), 20))
      yield* start(merge(Retry.layer(needing(Db), policy), Retry.layer(needing(Db), policy)))
      expect(log).toEqual(["open 1", "close 1 rollback", "open 2", "run", "close 2 commit"])
    })
  )

  it.effect("can be retried itself", () =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.delay(script(failing, Effect.void), 20))
      const Retried = Retry.layer(Db, policy)
      yield* start(merge(Retry.layer(needing(Retried, refusesOnce(100)), policy), needing(Retried)))
      expect(log).toEqual(["open 1", "close 1 rollback", "open 2", "run", "close 2 commit"])
    })
  )

  it.effect("is stopped and then released when the app is interrupted", () =>
    Effect.gen(function* () {
      const { Db, log, start } = world(Effect.never)
      yield* start(merge(Retry.layer(needing(Db, refusesOnce(5)), policy), needing(Db)), 50)
      expect(log).toEqual(["open 1", "stopped", "close 1 rollback"])
    })
  )
})

it.effect("a build that no one else needs is stopped with its attempt", () =>
  Effect.gen(function* () {
    const { Db, log, start } = world(script(Effect.never, Effect.void))
    yield* start(Retry.layer(needing(Db), timed))
    expect(log).toEqual(["open 1", "stopped", "close 1 rollback", "open 2", "run", "close 2 commit"])
  })
)

it.effect("a fiber that a build forks lasts as long as the Layer", () =>
  Effect.gen(function* () {
    const { log, note } = resources()
    const worker = Effect.onInterrupt(Effect.never, () => note("stopped"))
    const forking = part(Effect.forkChild(worker, { startImmediately: true }))
    yield* settle(Effect.provide(Effect.delay(note("run"), 100), Retry.layer(forking)))
    expect(log).toEqual(["run", "stopped"])
  })
)

it.effect("an uninterruptible build can still be released", () =>
  Effect.gen(function* () {
    const { Db, log, start } = world(Effect.sleep(10))
    yield* start(Layer.effectDiscard(Effect.uninterruptible(Layer.build(Retry.layer(Db)))))
    expect(log).toEqual(builtOnce)
  })
)

it.effect("no graph of Layers ends in a bare interruption, and each releases every resource once", () =>
  Effect.gen(function* () {
    const endings = new Set<string>()
    for (let index = 0; index < 500; index++) {
      const { acquire, log } = resources()
      let building = 0
      const connect = Effect.gen(function* () {
        building++
        yield* Effect.sleep(yield* Random.nextIntBetween(0, 50))
        if ((yield* Random.next) < 0.2) yield* failing
      }).pipe(Effect.ensuring(Effect.sync(() => building--)))
      const parts: Array<Part> = []
      while (parts.length < 5) {
        const [first, ...others] = (yield* Random.shuffle(parts)).slice(0, yield* Random.nextIntBetween(0, 2))
        const service = Context.Service<number>(`Service ${parts.length}`)
        const own: Part = Layer.effect(service, Effect.tap(acquire, connect))
        const whole = first ? Layer.provide(own, [first, ...others]) : own
        const kinds = [whole, Retry.layer(whole, policy), Retry.layer(whole, timed)]
        parts.push(kinds[yield* Random.nextIntBetween(0, 2)]!)
      }
      const app = Effect.provide(Effect.void, Layer.mergeAll(Layer.empty, ...(yield* Random.shuffle(parts))))
      const exit = yield* settle(Effect.timeout(app, yield* Random.nextIntBetween(0, 600)))

      expect(Exit.isSuccess(exit) || Exit.hasFails(exit)).toBe(true)
      const ids = (verb: string) => log.flatMap((entry) => (entry.startsWith(verb) ? Number(entry.split(" ")[1]) : []))
      expect([building, ids("close").toSorted((a, b) => a - b)]).toEqual([0, ids("open")])
      endings.add(Exit.isSuccess(exit) ? "started" : (errorOf(exit) as Error).name)
    }
    expect([...endings].toSorted()).toEqual(["AttemptTimeoutError", "Down", "TimeoutError", "started"])
  }).pipe(Random.withSeed("layers"))
)
