import { check } from "@reprise/schedules/internal"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Redis } from "effect/persistence/Redis"
import type { Scope } from "effect/Scope"
import type * as Budget from "./Budget.ts"
import { budgetSettingsOf } from "./internal/budget/settings.ts"
import { sharedBudget } from "./internal/redis/sharedBudget.ts"

/** The options of `Budget.make`, which here hold for the whole fleet, and two more. */
export interface Options extends Budget.Options {
  /** Processes with the same key share a budget, and should give it the same options. */
  readonly key: string
  /** How long a retry waits for Redis before this process falls back to a local budget. Default: 250 ms. */
  readonly timeout?: Duration.Input | undefined
}

/**
 * Makes a budget that is shared through Redis, and works until its Scope closes. First attempts never wait for Redis.
 * While Redis is down or slow, each process keeps a budget of its own, so `minPerSecond` then holds for each.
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
