import { spawn } from "node:child_process"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"
import { NodeRedis } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, type Budget, Policy, Retry } from "@reprise/core"
import { RedisBudget } from "@reprise/core/redis"
import { Effect, Fiber, Schedule } from "effect"
import { Redis } from "effect/persistence"
import { TestClock } from "effect/testing"
import { freePort } from "../../packages/core/test/support/port.ts"
import { hasRedis, redisServer } from "../support/redis.ts"
import { bad, failing, logged } from "../../packages/core/test/support/scenario.ts"

if (!hasRedis) {
  if (process.env.REPRISE_REQUIRE_REDIS) throw new Error("redis-server is required, and is not on the PATH")
  process.stderr.write("\nSKIPPED: the Redis tests, because redis-server is not on the PATH\n\n")
}

const eager = Policy.make({ attempts: 1000, backoff: Backoff.constant(0) })
const drain = (budget: Budget.Budget) =>
  Effect.map(Retry.report(failing, Policy.budget(eager, budget)), ({ attempts }) => attempts - 1)
const succeed = (budget: Budget.Budget, runs: number) =>
  Effect.replicateEffect(Retry.run(Effect.void, Policy.budget(eager, budget)), runs)
const send = <A>(command: string, ...args: Array<string>) => Redis.Redis.use((redis) => redis.send<A>(command, ...args))
const until = <A, E, R>(effect: Effect.Effect<A, E, R>, done: (value: A) => boolean) =>
  Effect.repeat(effect, { until: (value) => done(value), schedule: Schedule.spaced(25) })

type Server = Effect.Success<ReturnType<typeof redisServer>>

const withRedis = <A, E, R>(use: (server: Server) => Effect.Effect<A, E, R>, ...flags: Array<string>) =>
  Effect.flatMap(redisServer(...flags), (server) =>
    Effect.provide(Effect.scoped(use(server)), NodeRedis.layer({ url: server.url }))
  )

const member = (url: string) =>
  Effect.gen(function* () {
    const program = fileURLToPath(new URL("../support/fleet-member.ts", import.meta.url))
    const child = spawn(process.execPath, [program, url], { stdio: ["pipe", "pipe", "inherit"] })
    yield* Effect.addFinalizer(() => Effect.sync(() => child.kill("SIGKILL")))
    const logs: Array<string> = []
    let answer: (result: { ended: number; retries: number }) => void
    createInterface({ input: child.stdout }).on("line", (line) => {
      const message = JSON.parse(line)
      if (message.log) logs.push(message.log)
      else answer(message)
    })
    const run = (runs: number) =>
      Effect.promise(
        () =>
          new Promise<Parameters<typeof answer>[0]>((resolve) => ((answer = resolve), child.stdin.write(`${runs}\n`)))
      )
    return { logs, run }
  })

describe.skipIf(!hasRedis)("on a real Redis", () => {
  it.live(
    "four processes stay within one budget, and lose no run when Redis stops and starts again",
    () =>
      Effect.gen(function* () {
        const server = yield* redisServer()
        const fleet = yield* Effect.replicateEffect(member(server.url), 4)
        const round = (runs: number) =>
          Effect.map(
            Effect.forEach(fleet, ({ run }) => run(runs), { concurrency: 4 }),
            (results) => {
              expect(results.map(({ ended }) => ended)).toEqual([runs, runs, runs, runs])
              return results.reduce((sum, { retries }) => sum + retries, 0)
            }
          )

        // 60 + 0.2 * 1,000 in all. Four budgets of their own would allow 440.
        const shared = yield* round(250)
        expect(shared).toBeLessThanOrEqual(260)
        expect(shared).toBeGreaterThan(250)

        const midway = yield* Effect.forkChild(round(2000))
        yield* Effect.delay(server.stop, 50)
        const alone = (yield* Fiber.join(midway)) + (yield* round(50))
        expect(shared + alone).toBeLessThanOrEqual(4 * (60 + 0.2 * 2300) + 260)
        expect(alone).toBeGreaterThan(1000)
        expect(fleet.map(({ logs }) => logs)).toEqual(fleet.map(() => ["Warn"]))

        yield* server.start
        yield* until(Effect.void, () => fleet.every(({ logs }) => logs.length > 1))
        expect(fleet.map(({ logs }) => logs)).toEqual(fleet.map(() => ["Warn", "Info"]))
        const again = yield* round(250)
        expect(again).toBeLessThanOrEqual(260)
        expect(again).toBeGreaterThan(200)
      }),
    90_000
  )

  it.live("the runs of one process earn retries for another, in the background and at shutdown", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const make = RedisBudget.make({ key: "shared", ratio: 0.1, minPerSecond: 0, window: "1 hour" })
        yield* Effect.flatMap(make, (budget) => succeed(budget, 30))
        yield* until(send<number>("DBSIZE"), (keys) => keys === 1)
        yield* Effect.scoped(Effect.flatMap(make, (budget) => succeed(budget, 19)))
        expect(yield* Effect.flatMap(make, drain)).toBe(5)
      })
    )
  )

  it.live("it reads format 1, keeps one expiring key, drops old slices, and treats the key as text", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const key = 'a}{b "c"\r\nFLUSHALL'
        const stored = `reprise:budget:v1:{${key}}`
        const now = Number((yield* send<Array<string>>("TIME"))[0]) * 1000
        const old = `retries:${now - 61_000}`
        yield* send("HSET", stored, `runs:${now - 5000}`, "99", `retries:${now - 4000}`, "7", old, "500")
        expect(
          yield* Effect.flatMap(RedisBudget.make({ key, ratio: 0.1, minPerSecond: 0, window: "1 minute" }), drain)
        ).toBe(3)
        expect(yield* send("KEYS", "*")).toEqual([stored])
        expect(yield* send("HEXISTS", stored, old)).toBe(0)
        expect(yield* send("PTTL", stored)).toSatisfy((ttl: number) => ttl > 0 && ttl <= 66_000)
      })
    )
  )

  it.live("it recovers by Redis's time, whatever the process's clock says", () =>
    withRedis(() =>
      Effect.gen(function* () {
        const budget = yield* RedisBudget.make({ key: "time", ratio: 0, minPerSecond: 2, window: "1 second" })
        const onStoppedClock = Effect.provide(drain(budget), TestClock.layer())
        expect(yield* onStoppedClock).toBe(2)
        expect(yield* until(onStoppedClock, (retries) => retries > 0)).toBeLessThanOrEqual(2)
      })
    )
  )

  it.live("it works in cluster mode", () =>
    Effect.flatMap(Effect.promise(freePort), (bus) =>
      withRedis(
        () =>
          Effect.gen(function* () {
            yield* send("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
            yield* until(send<string>("CLUSTER", "INFO"), (info) => info.includes("cluster_state:ok"))
            const { result, logs } = yield* logged(
              Effect.flatMap(RedisBudget.make({ key: "c", ratio: 0, minPerSecond: 0.3 }), drain)
            )
            expect([result, logs.filter(({ level }) => level === "Warn")]).toEqual([3, []])
          }),
        "--cluster-enabled",
        "yes",
        "--cluster-port",
        `${bus}`
      )
    )
  )

  it.live("a frozen Redis means a local budget, less what this process has spent", () =>
    withRedis((server) =>
      Effect.gen(function* () {
        const budget = yield* RedisBudget.make({ key: "slow", ratio: 0, minPerSecond: 0.1, window: "100 seconds" })
        yield* Retry.report(failing, Policy.budget(Policy.extend(eager, { attempts: 4 }), budget))
        server.signal("SIGSTOP")
        expect(yield* drain(budget)).toBe(7)
      }).pipe(logged)
    )
  )
})

describe("on a Redis that never answers", () => {
  const silent = (sent: Array<string>) =>
    Effect.provideService(
      Redis.Redis,
      bad({
        send: (...args: Array<string>) =>
          Effect.andThen(
            Effect.sync(() => sent.push(args[4]!)),
            Effect.never
          )
      })
    )

  it.effect(
    "first attempts do not wait, their count is batched, and retries fall back after 250 ms with one warning",
    () => {
      const sent: Array<string> = []
      return Effect.gen(function* () {
        const budget = yield* RedisBudget.make({ key: "line\nbreak" })
        yield* succeed(budget, 1000)
        expect(sent).toEqual([])
        const run = Retry.report(failing, Policy.budget(Policy.extend(eager, { attempts: 3 }), budget))
        const fiber = yield* Effect.forkChild(Effect.all([run, run], { concurrency: 2 }))
        yield* TestClock.adjust("5 seconds")
        expect(yield* Fiber.join(fiber)).toMatchObject([
          { attempts: 3, elapsed: 250 },
          { attempts: 3, elapsed: 250 }
        ])
        expect(sent.filter((runs) => runs !== "0")).toEqual(["1001", "1"])
        expect(sent.length).toBeLessThanOrEqual(7)
        expect(() => Retry.sync(() => 1, Policy.budget(eager, budget))).toThrow("needs concurrency (Redis budget")
      }).pipe(
        Effect.scoped,
        silent(sent),
        logged,
        Effect.map(({ logs }) =>
          expect(logs.filter(({ level }) => level !== "Debug")).toMatchObject([
            {
              level: "Warn",
              text: expect.stringContaining(
                "retry budget line\\nbreak: using a local budget until Redis answers again: Timeout"
              )
            }
          ])
        )
      )
    }
  )
})

it("refuses bad options", () => {
  expect(() => RedisBudget.make(bad({}))).toThrow("key must be a string, but got undefined")
  expect(() => RedisBudget.make({ key: "" })).toThrow("key must be a string that is not empty")
  expect(() => RedisBudget.make({ key: "a", timeout: Infinity })).toThrow("timeout must be a finite duration above 0")
  expect(() => RedisBudget.make(bad({ key: "a", url: "" }))).toThrow(
    "its options are ratio, minPerSecond, window, key, timeout"
  )
})
