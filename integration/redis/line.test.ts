// Redis is real and the process's clock is a test's, so that rates and waits are exact.
import { describe, expect, it } from "@effect/vitest"
import { Budget, Policy, Retry } from "@reprise/core"
import type { RedisBudget } from "@reprise/core/redis"
import { TestRetry } from "@reprise/core/testing"
import { Clock, type Duration, Effect, Exit, Fiber, Scope } from "effect"
import { Redis } from "effect/persistence"
import { TestClock } from "effect/testing"
import { allowing, blip, drain, eager, HASH, send, stored, until, withRedis } from "../support/redis-budget.ts"
import { hasRedis } from "../support/redis.ts"
import { failing, logged } from "../../packages/core/test/support/scenario.ts"

/** A budget whose commands and timers are counted. */
const watched = (retries: number, options: Partial<RedisBudget.Options> = {}) =>
  Effect.gen(function* () {
    const redis = yield* Redis.Redis
    const clock = yield* Clock.Clock
    const seen = { commands: 0, unanswered: 0, timers: 0 }
    const during = <A, E>(count: "unanswered" | "timers", effect: Effect.Effect<A, E>) =>
      Effect.suspend(() => {
        seen[count]++
        return Effect.ensuring(
          effect,
          Effect.sync(() => seen[count]--)
        )
      })
    const sleep = (duration: Duration.Duration) => during("timers", clock.sleep(duration))
    const budget = yield* allowing(retries, { wait: "1 minute", ...options }).pipe(
      Effect.provideService(Redis.Redis, {
        ...redis,
        send: <A>(command: string, ...args: ReadonlyArray<string>) => {
          seen.commands++
          return during("unanswered", redis.send<A>(command, ...args))
        }
      }),
      Effect.provideService(Clock.Clock, Object.assign(Object.create(clock), { sleep }))
    )
    // An answer can arrive at the very end of a turn. So Redis must be idle both before and after a whole turn, in which
    // the runs act on its last answer.
    const isIdleForATurn = Effect.gen(function* () {
      const { commands, unanswered } = seen
      yield* TestClock.adjust(0)
      return unanswered === 0 && seen.commands === commands
    })
    const answered = until(isIdleForATurn, (isIdle) => isIdle)
    /** Lets time pass, with a Redis that answers in no time. */
    const pass = (millis: number) =>
      Effect.andThen(answered, Effect.replicateEffect(Effect.andThen(TestClock.adjust(25), answered), millis / 25))
    return { budget, seen, pass }
  })

const start = <A, E>(effect: Effect.Effect<A, E>) => Effect.forkChild(effect, { startImmediately: true })
const startMany = <A, E>(runs: number, effect: Effect.Effect<A, E>) => Effect.replicateEffect(start(effect), runs)
const ended = (fibers: Array<Fiber.Fiber<unknown, unknown>>) => fibers.filter((fiber) => fiber.pollUnsafe()).length

/** Earns retries, as another process would. */
const earn = (runs: number) =>
  Effect.scoped(
    Effect.flatMap(allowing(0), (other) => Effect.replicateEffect(Retry.run(Effect.void, eager(other)), runs))
  )

describe.skipIf(!hasRedis)("a line through Redis", () => {
  it.effect("is served in order, as far as another process earns it retries", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(0, { ratio: 0.1, refund: false })
        const served: Array<number> = []
        for (const n of [1, 2, 3, 4, 5]) {
          yield* start(
            blip(
              budget,
              Effect.sync(() => served.push(n))
            )
          )
          yield* pass(25)
        }
        yield* pass(500)
        expect(served).toEqual([])
        yield* earn(30)
        yield* pass(100)
        expect(served).toEqual([1, 2, 3])
        yield* earn(20)
        yield* pass(100)
        expect([served, yield* stored("retries")]).toEqual([[1, 2, 3, 4, 5], 5])
      })
    )
  )

  it.effect("ends a run with its real error when its wait is over, and at once when it is full", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(0, { wait: 500, maxWaiting: 1 })
        const run = Retry.report(Effect.fail("down"), eager(budget))
        const first = yield* start(run)
        yield* pass(100)
        expect(yield* run).toMatchObject({ attempts: 1, elapsed: 0, ended: { _tag: "Exhausted" } })
        yield* pass(400)
        expect(yield* Fiber.join(first)).toMatchObject({ attempts: 1, elapsed: 500, exit: Exit.fail("down") })
      })
    )
  )

  it.effect("is skipped by noWaits, which asks Redis though it has just refused", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget } = yield* watched(0, { ratio: 0.5 })
        const run = Effect.provide(blip(budget), TestRetry.noWaits)
        expect([yield* run, yield* run]).toEqual([false, true])
      })
    )
  )

  it.effect("asks 20 times a second for 1,000 runs, and serves them all with one answer", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass, seen } = yield* watched(1000)
        yield* send("HSET", HASH, `retries:${Date.now()}`, "1000")
        const runs = yield* startMany(1000, blip(budget))
        yield* pass(2000)
        expect(ended(runs)).toBe(0)
        expect(seen.commands).toBe(2 + 2 * 20)
        yield* send("DEL", HASH)
        yield* pass(50)
        // The clock stands still meanwhile, so only the answer that has come can end them.
        yield* until(TestClock.adjust(0), () => ended(runs) === 1000)
        expect([ended(runs), seen.commands]).toEqual([1000, 43])
        expect(yield* Fiber.joinAll(runs)).not.toContain(false)
      })
    )
  )

  it.effect("is not used while Redis has allowance, however short it is", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, seen } = yield* watched(100, { maxWaiting: 1 })
        expect(yield* Fiber.joinAll(yield* startMany(50, blip(budget)))).not.toContain(false)
        expect(seen.commands).toBe(2)
      })
    )
  )

  it.effect("asks at most 200 times a second for the lines of many keys", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass, seen } = yield* watched(0)
        for (let key = 0; key < 200; key++) yield* start(blip(Budget.forKey(budget, `${key}`)))
        yield* pass(2000)
        const { commands } = seen
        yield* pass(2000)
        expect(seen.commands - commands).toSatisfy((sent) => sent > 0 && sent <= 400)
      })
    )
  )

  it.effect.each(["interrupted", "served", "out of time"])(
    "holds no timer and asks nothing once its run is %s",
    (how) =>
      withRedis(() =>
        Effect.gen(function* () {
          const { budget, pass, seen } = yield* watched(0, { ratio: 0.1, wait: 410 })
          yield* pass(25)
          const idle = seen.timers
          const run = yield* start(blip(budget))
          yield* pass(100)
          expect(seen.timers).toBe(idle + 1)
          if (how === "interrupted") yield* Fiber.interrupt(run)
          if (how === "served") yield* earn(10)
          yield* until(pass(25), () => ended([run]) === 1)
          expect(seen.timers).toBe(idle)
          yield* pass(250)
          const { commands } = seen
          yield* pass(1000)
          expect(seen.commands).toBe(commands)
        })
      )
  )

  it.effect("gives back what was granted to runs that left while Redis was being asked", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(5, { refund: false })
        yield* send("HSET", HASH, `retries:${Date.now()}`, "5")
        const runs = yield* startMany(5, blip(budget))
        yield* pass(25)
        yield* send("DEL", HASH)
        server.signal("SIGSTOP")
        yield* TestClock.adjust(25)
        yield* Fiber.interruptAll(runs.slice(2))
        server.signal("SIGCONT")
        yield* pass(25)
        expect([ended(runs), yield* stored("retries")]).toEqual([5, 5])
        yield* pass(250)
        expect(yield* stored("retries")).toBe(2)
      })
    )
  )

  it.effect.each(["SIGKILL", "SIGSTOP"] as const)("is served from the local budget after Redis gets %s", (signal) =>
    withRedis((server) =>
      Effect.gen(function* () {
        const { budget, pass, seen } = yield* watched(3, { timeout: 250, refund: false })
        yield* send("HSET", HASH, `retries:${Date.now()}`, "3")
        const runs = yield* startMany(10, blip(budget))
        yield* pass(100)
        expect(ended(runs)).toBe(0)
        server.signal(signal)
        yield* TestClock.adjust(300)
        expect(ended(runs)).toBe(3)
        const { commands } = seen
        yield* TestClock.adjust("5 seconds")
        expect(seen.commands - commands).toBeLessThanOrEqual(5)
        yield* TestClock.adjust("1 minute")
        expect((yield* Fiber.joinAll(runs)).filter(Boolean)).toHaveLength(3)
      }).pipe(
        logged,
        Effect.map(({ logs }) => expect(logs.filter(({ text }) => text.includes("local budget"))).toHaveLength(1))
      )
    ).pipe(logged)
  )

  it.effect("goes back to Redis when it thaws", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(0, { ratio: 0.1, timeout: 250 })
        yield* earn(10)
        yield* drain(yield* allowing(0, { ratio: 0.1 }))
        server.signal("SIGSTOP")
        const run = yield* start(blip(budget))
        yield* TestClock.adjust(500)
        server.signal("SIGCONT")
        yield* earn(10)
        expect(ended([run])).toBe(0)
        yield* pass(1500)
        expect(run.pollUnsafe()).toEqual(Exit.succeed(true))
      })
    ).pipe(logged)
  )

  it.effect("is still served after the budget's Scope has closed, and then leaves no timer", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const scope = yield* Scope.make()
        const { budget, pass, seen } = yield* Scope.provide(watched(0, { ratio: 0.1 }), scope)
        const run = yield* start(blip(budget))
        yield* pass(100)
        yield* Scope.close(scope, Exit.void)
        yield* earn(10)
        yield* pass(100)
        expect([run.pollUnsafe(), seen.timers]).toEqual([Exit.succeed(true), 0])
      })
    )
  )

  it.effect("goes on locally after its connection has closed too", () =>
    Effect.gen(function* () {
      const { budget, seen } = yield* Effect.scoped(withRedis(() => watched(1, { refund: false, wait: 1000 })))
      const runs = yield* startMany(2, blip(budget))
      yield* until(TestClock.adjust(25), () => ended(runs) === 2)
      expect([(yield* Fiber.joinAll(runs)).filter(Boolean).length, seen.timers]).toEqual([1, 0])
    }).pipe(logged)
  )
})

describe.skipIf(!hasRedis)("refunds through Redis", () => {
  it.effect("give back the retries that worked, for any process to spend, and no others", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(3, { wait: 0, refund: true })
        expect(yield* Effect.replicateEffect(blip(budget), 20)).not.toContain(false)
        yield* blip(budget, failing)
        yield* blip(budget)
        expect(yield* stored("retries")).toBe(2)
        yield* pass(250)
        expect(yield* Effect.flatMap(allowing(3), drain)).toBe(2)
      })
    )
  )

  it.effect("give back a retry whose run was cancelled while Redis was being asked", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(1)
        server.signal("SIGSTOP")
        yield* Fiber.interrupt(yield* start(blip(budget)))
        server.signal("SIGCONT")
        yield* until(stored("retries"), (retries) => retries === 1)
        yield* pass(250)
        expect(yield* stored("retries")).toBe(0)
      })
    )
  )

  it.effect("are not made unless asked for", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const budget = yield* allowing(2)
        expect(yield* Effect.replicateEffect(blip(budget), 3)).toEqual([true, true, false])
      })
    )
  )

  it.effect("delay no run, even when Redis is frozen, and are sent when the Scope closes", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        yield* Effect.scoped(
          Effect.gen(function* () {
            const { budget, seen } = yield* watched(1)
            const freeze = Effect.sync(() => server.signal("SIGSTOP"))
            expect([yield* blip(budget, freeze), seen.commands]).toEqual([true, 1])
            server.signal("SIGCONT")
            expect(yield* stored("retries")).toBe(1)
          })
        )
        expect(yield* stored("retries")).toBe(0)
      })
    )
  )

  it.effect("let a whole line through an allowance of ten", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(10)
        const runs = yield* startMany(100, blip(budget))
        yield* pass(1000)
        expect(yield* Fiber.joinAll(runs)).not.toContain(false)
        expect(yield* stored("retries")).toBe(0)
      })
    )
  )

  it.effect("earn nothing if Redis has lost the retry", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const redis = yield* Redis.Redis
        const budget = yield* allowing(2, { refund: true })
        yield* blip(budget, redis.send("DEL", HASH))
        expect(yield* drain(budget)).toBe(2)
      })
    )
  )

  it.effect("hold up the closing of the Scope for one timeout if Redis is frozen, however many keys have them", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const scope = yield* Scope.make()
        const budget = yield* Scope.provide(allowing(1, { refund: true, timeout: 250 }), scope)
        for (let key = 0; key < 100; key++) yield* blip(Budget.forKey(budget, `${key}`))
        server.signal("SIGSTOP")
        const closing = yield* start(Scope.close(scope, Exit.void))
        yield* TestClock.adjust(0)
        yield* TestClock.adjust(250)
        expect(ended([closing])).toBe(1)
      })
    ).pipe(logged)
  )
})

describe.skipIf(!hasRedis)("keys through Redis", () => {
  it.effect("each has an expiring hash of its own, which processes share", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const paths = [[], ["a"], ["a", "b"], ['a":"b'], [""], ["}\n"]]
        const drainAll = Effect.flatMap(allowing(2), (budget) =>
          Effect.forEach(paths, (path) => drain(path.reduce((parent, key) => Budget.forKey(parent, key), budget)))
        )
        expect(yield* drainAll).toEqual(paths.map(() => 2))
        expect(yield* drainAll).toEqual(paths.map(() => 0))
        expect(yield* stored("retries", `${HASH}:"a"`)).toBe(2)
        const hashes = yield* send<Array<string>>("KEYS", "*")
        expect(hashes).toHaveLength(paths.length)
        for (const hash of hashes) expect(yield* send("PTTL", hash)).toSatisfy((life) => life > 1e6 && life <= 1.1e6)
      })
    )
  )

  it.effect("the runs and refunds of a key reach its hash alone", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(1)
        const keyed = Budget.forKey(budget, "a")
        yield* blip(keyed)
        yield* Retry.run(Effect.void, eager(keyed))
        yield* pass(250)
        const hash = `${HASH}:"a"`
        expect(yield* Effect.all([send("KEYS", "*"), stored("runs", hash), stored("retries", hash)])).toEqual([
          [hash],
          2,
          0
        ])
      })
    )
  )

  it.effect("a refund is passed on soon, however many other keys have lines", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(1)
        for (let key = 0; key < 200; key++) yield* startMany(2, blip(Budget.forKey(budget, `${key}`), failing))
        yield* pass(100)
        const well = yield* startMany(2, blip(Budget.forKey(budget, "well"), Effect.sleep(25)))
        yield* pass(200)
        expect(ended(well)).toBe(2)
      })
    )
  )

  it.effect("the line of one holds up no other", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(1)
        const dead = yield* startMany(5, blip(Budget.forKey(budget, "dead"), failing))
        yield* pass(100)
        expect([yield* blip(Budget.forKey(budget, "well")), ended(dead)]).toEqual([true, 1])
      })
    )
  )
})

describe.skipIf(!hasRedis)("a frozen Redis", () => {
  it.effect("is noticed even if every run's deadline is shorter than the timeout", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const budget = yield* allowing(100, { timeout: 250 })
        const run = Retry.report(failing, Policy.deadline(eager(budget), 100))
        server.signal("SIGSTOP")
        const attempts = []
        for (let n = 0; n < 6; n++) {
          const fiber = yield* start(run)
          yield* TestClock.adjust(110)
          attempts.push((yield* Fiber.join(fiber)).attempts)
        }
        expect(attempts).toEqual([1, 1, 1, 2, 2, 2])
      })
    ).pipe(logged)
  )

  it.effect("is not told afterwards of the runs that began before it was noticed", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const { budget, pass } = yield* watched(1, { wait: 0, timeout: 250 })
        yield* TestClock.adjust(100)
        server.signal("SIGSTOP")
        yield* start(blip(budget))
        yield* TestClock.adjust(200)
        yield* Effect.replicateEffect(Retry.run(Effect.void, eager(budget)), 50)
        yield* TestClock.adjust("5 seconds")
        server.signal("SIGCONT")
        yield* pass(2000)
        yield* blip(budget)
        expect(yield* stored("runs")).toBe(2)
      })
    ).pipe(logged)
  )
})
