import { check } from "@reprise/schedules/internal"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Redis } from "effect/persistence/Redis"
import type { Scope } from "effect/Scope"
import type * as Budget from "./Budget.ts"
import { budgetSettingsOf } from "./internal/budget/settings.ts"
import { sharedBudget } from "./internal/redis/sharedBudget.ts"

/** The options of `make`. They include those of `Budget.make`, which here apply to all the processes together. */
export interface Options extends Budget.Options {
  /**
   * The name of the budget in Redis. Processes that use the same key share one budget, and should use the same options.
   */
  readonly key: string
  /** How long a retry waits for an answer from Redis before it uses a local budget instead. Default: 250 ms. */
  readonly timeout?: Duration.Input | undefined
}

/**
 * Makes a fixed-rate budget that several processes share through Redis. It works until its Scope closes. It needs Redis
 * 5 or later. Each retry costs one round trip, and first attempts never wait for Redis. Each process has its own queue,
 * with the metrics of `Budget.make`.
 *
 * While Redis is down or slow, each process uses a local budget, so each one may then make `minPerSecond` retries a
 * second. It logs one warning, and no run fails because of Redis. But `NodeRedis.layer` fails if Redis is down at
 * startup.
 *
 * For Redis Cluster, provide a `Redis` service over a client that routes by key, which `NodeRedis` does not. The only
 * command is `EVAL script 1 key ...`, so with node-redis's `createCluster`, `send` can call
 * `cluster.sendCommand(args[2], false, [command, ...args])`.
 *
 * @example
 * Effect.gen(function* () {
 *   const budget = yield* RedisBudget.make({ key: "payments" })
 *   return Policy.transient().pipe(Policy.budget(budget))
 * })
 */
export const make = (options: Options): Effect.Effect<Budget.Budget, never, Redis | Scope> => {
  const settings = budgetSettingsOf("RedisBudget.make", options, ["key", "timeout"])
  const { key, timeout = 250 } = options
  if (check.string("key", key) === "") check.refuse("key", key, "a string that is not empty", RangeError)
  return sharedBudget(
    key,
    settings,
    check.duration("timeout", timeout, "a finite duration above 0", (n) => n > 0 && n < Infinity)
  )
}
