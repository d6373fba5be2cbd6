import { NodeRedis } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { member, mortalServer } from "../support/fleet.ts"
import { stored, until } from "../support/redis-budget.ts"
import { hasRedis, redisServer } from "../support/redis.ts"
import { eventually } from "../../packages/core/test/support/server.ts"

describe.skipIf(!hasRedis)("four processes, one Redis and one HTTP server", () => {
  it.live(
    "lose no run when the server dies and returns, with Redis restarted meanwhile",
    ({ annotate }) =>
      Effect.gen(function* () {
        const redis = yield* redisServer()
        const server = yield* mortalServer
        const names = ["a", "b", "c", "d"]
        const fleet = yield* Effect.forEach(names, (name) => member(redis.url, server.url, name))
        const allLogged = (level: string) => eventually(() => fleet.every(({ logs }) => logs.at(-1) === level))
        const retriesOnRedis = Effect.provide(
          until(stored("retries", "reprise:budget:v1:{jobs}"), (retries) => retries >= 20),
          NodeRedis.layer({ url: redis.url })
        )

        yield* eventually(() => names.every((name) => server.done.has(`/${name}-25`)))
        yield* server.stop
        const doneBefore = server.done.size
        yield* Effect.andThen(retriesOnRedis, Effect.sleep("1 second"))
        yield* Effect.andThen(redis.stop, allLogged("Warn"))
        yield* Effect.andThen(redis.start, allLogged("Info"))
        // It came back empty, so these are new.
        yield* retriesOnRedis
        expect(server.done.size).toBe(doneBefore)
        yield* Effect.andThen(server.start, Effect.sleep("1 second"))

        // Each exits by itself, so nothing is left to keep it alive.
        expect(yield* Effect.forEach(fleet, ({ finish }) => finish, { concurrency: 4 })).toEqual([0, 0, 0, 0])
        const total = (count: "runs" | "failed" | "calls" | "waits") =>
          fleet.reduce((sum, { counts }) => sum + counts[count], 0)
        const [runs, failed, calls, waits] = [total("runs"), total("failed"), total("calls"), total("waits")]
        yield* Effect.promise(() => annotate(`${runs} runs, ${failed} failed, ${calls} calls, ${waits} waits in line`))
        expect([failed, server.done.size]).toEqual([0, runs])
        expect(fleet.map(({ counts }) => counts.waits)).not.toContain(0)
        expect(calls).toBeGreaterThan(runs)
      }),
    90_000
  )
})
