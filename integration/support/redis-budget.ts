// What the tests of a shared budget have in common.
import { setTimeout as pause } from "node:timers/promises"
import { NodeRedis } from "@effect/platform-node"
import { Backoff, type Budget, Policy, Retry } from "@reprise/core"
import { RedisBudget } from "@reprise/core/redis"
import { Effect } from "effect"
import { Redis } from "effect/persistence"
import { redisServer } from "./redis.ts"
import { failing } from "../../packages/core/test/support/scenario.ts"

/** Runs with a Redis of its own, and a service that is connected to it. */
export const withRedis = <A, E, R>(
  use: (server: Effect.Success<ReturnType<typeof redisServer>>) => Effect.Effect<A, E, R>
) =>
  Effect.flatMap(redisServer(), (server) =>
    Effect.provide(Effect.scoped(use(server)), NodeRedis.layer({ url: server.url }))
  )

/** Sends one command. */
export const send = <A>(command: string, ...args: Array<string>) =>
  Redis.Redis.use((redis) => redis.send<A>(command, ...args))

/** The hash of the key that these tests use. */
export const HASH = "reprise:budget:v1:{k}"

/** A budget that starts with so many retries. No test outlasts its window, and a busy machine does not time it out. */
export const allowing = (retries: number, options: Partial<RedisBudget.Options> = {}) =>
  RedisBudget.make({ key: "k", ratio: 0, minPerSecond: retries / 1000, window: 1e6, timeout: 10_000, ...options })

/** A policy with no backoff. */
export const eager = (budget: Budget.Budget, attempts = 2) =>
  Policy.budget(Policy.make({ attempts, backoff: Backoff.constant(0) }), budget)

/** Spends all that a budget allows, and says how many retries that was. */
export const drain = (budget: Budget.Budget) =>
  Effect.map(Retry.report(failing, eager(budget, 1000)), ({ attempts }) => attempts - 1)

/** A run that fails once. If it gets its retry, it does `retry`. Says whether it got it. */
export const blip = (budget: Budget.Budget, retry: Effect.Effect<unknown, unknown> = Effect.void) =>
  Effect.suspend(() => {
    let calls = 0
    const call = Effect.suspend(() => (++calls === 1 ? failing : retry))
    return Effect.map(Retry.report(call, eager(budget)), ({ attempts }) => attempts === 2)
  })

/** The sum of a hash's fields of one kind. */
export const stored = (kind: "runs" | "retries", hash = HASH) =>
  Effect.map(send<Array<string>>("EVAL", 'return redis.call("HGETALL", KEYS[1])', "1", hash), (fields) =>
    fields.reduce((sum, field, i) => sum + (i % 2 === 0 && field.startsWith(`${kind}:`) ? Number(fields[i + 1]) : 0), 0)
  )

/** Repeats until the result is right, in real time whatever the clock. If it never is, the test times out. */
export const until = <A, E, R>(effect: Effect.Effect<A, E, R>, isDone: (value: A) => boolean) =>
  Effect.gen(function* () {
    while (!isDone(yield* effect)) yield* Effect.promise(() => pause(2))
  })
