import { check } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { adaptiveBudget } from "./internal/budget/adaptiveBudget.ts"
import { guardOf } from "./internal/budget/value.ts"
import { localBudget } from "./internal/budget/windowBudget.ts"
import type { AdaptiveOptions, Budget, Options } from "./internal/budget/public.ts"
import { budgetSettingsOf } from "./internal/budget/settings.ts"

/** The type of a budget, and the options for making one. */
export type { AdaptiveOptions, Budget, Options } from "./internal/budget/public.ts"

/**
 * Makes a budget that learns how many retries a dependency can handle, so you have no rate to choose. The other retries
 * wait in a queue, where they use up no attempts. First attempts are never delayed.
 *
 * Make one budget for each dependency, and share it between all the calls to it. During an outage it lets a few retries
 * through to test for recovery. Those do use up attempts, so allow more attempts if your traffic is light. If no new
 * runs start, it can notice a recovery up to 30 seconds late.
 *
 * It is not a ceiling: its limit grows while the dependency copes. For a ceiling, use `make`. If a call can hang, add
 * `Policy.attemptTimeout`, so that the budget sees it fail. Leave errors that can never succeed out of `retryOn`,
 * because they can look like an outage. So can a slow spell, in which a short deadline ends runs in the queue.
 *
 * A waiting run keeps its last outcome, so an unread response holds its connection, and a result that `Retry.scoped`
 * rejected stays open.
 *
 * It records the metrics that `make` lists, and the gauge `reprise_budget_limit`: the retries allowed at once, which is
 * 1 while the dependency is down.
 *
 * @example
 * const budget = Budget.adaptive()
 * const policy = Policy.transient({ attempts: 8 }).pipe(Policy.attemptTimeout("10 seconds"), Policy.budget(budget))
 */
export const adaptive = (options: AdaptiveOptions = {}): Budget => {
  const { wait = "10 minutes", maxWaiting = 100_000 } = check.options("Budget.adaptive", options, [
    "wait",
    "maxWaiting"
  ])
  return adaptiveBudget({ wait: check.wait("wait", wait), maxWaiting: check.count("maxWaiting", maxWaiting, 0) })
}

/**
 * Makes a budget that allows retries at a fixed rate, within this process. By default it allows 10 retries a second,
 * plus one for every 5 runs, and refuses the rest.
 *
 * Make one budget for each dependency, and share it. A new budget for each call would limit nothing.
 *
 * With `wait`, it records these metrics, which have the label `name` and need no monitor:
 *
 * - `reprise_budget_waiting`: a gauge of the retries in its queue.
 * - `reprise_budget_wait_milliseconds`: a histogram of the time that they spent there.
 */
export const make = (options: Options = {}): Effect.Effect<Budget> => {
  const settings = budgetSettingsOf("Budget.make", options)
  return Effect.sync(() => localBudget(settings))
}

/**
 * Makes the same budget as `make`, but returns it directly, for use outside an Effect.
 *
 * @example
 * const budget = Budget.makeUnsafe({ wait: "1 minute" })
 * const policy = Policy.transient({ attempts: 5 }).pipe(Policy.budget(budget))
 */
export const makeUnsafe = (options: Options = {}): Budget => localBudget(budgetSettingsOf("Budget.makeUnsafe", options))

/**
 * Returns a separate budget for one key, such as a tenant or a host. It has the same options as `budget`, but counts
 * and queues its retries by itself. Calls with the same key share one count.
 *
 * Idle keys are forgotten, so you can use any number of them.
 *
 * @example
 * const budget = Budget.makeUnsafe()
 * const policyFor = (tenant: string) => Policy.transient().pipe(Policy.budget(Budget.forKey(budget, tenant)))
 */
export const forKey = (budget: Budget, key: string): Budget => guardOf(budget).forKey(check.string("key", key))
