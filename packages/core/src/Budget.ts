import { check } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { adaptiveBudget } from "./internal/budget/adaptiveBudget.ts"
import { guardOf } from "./internal/budget/value.ts"
import { localBudget } from "./internal/budget/windowBudget.ts"
import type { AdaptiveOptions, Budget, Options } from "./internal/budget/public.ts"
import { budgetSettingsOf } from "./internal/budget/settings.ts"

/** A budget, and its terms. */
export type { AdaptiveOptions, Budget, Options } from "./internal/budget/public.ts"

/**
 * Makes a budget that learns how many retries a dependency can use. The other retries wait in its queue and keep their
 * attempts, so runs outlast an outage. It never delays a first attempt. Make one for each dependency, and share it.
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

/** Makes a budget with a fixed rate, for this process. Make it once for each dependency: a budget for each call limits nothing. */
export const make = (options: Options = {}): Effect.Effect<Budget> => {
  const settings = budgetSettingsOf("Budget.make", options)
  return Effect.sync(() => localBudget(settings))
}

/**
 * `make`, for code outside Effect.
 *
 * @example
 * const budget = Budget.makeUnsafe({ wait: "1 minute" })
 * const policy = Policy.transient({ attempts: 5 }).pipe(Policy.budget(budget))
 */
export const makeUnsafe = (options: Options = {}): Budget => localBudget(budgetSettingsOf("Budget.makeUnsafe", options))

/**
 * A budget on the same terms with a count and a queue of its own, as for one tenant or host. The same key always gives the
 * same count. A key that has been idle for a window is forgotten, so there may be any number of them.
 *
 * @example
 * const budget = Budget.makeUnsafe()
 * const policyFor = (tenant: string) => Policy.transient().pipe(Policy.budget(Budget.forKey(budget, tenant)))
 */
export const forKey = (budget: Budget, key: string): Budget => guardOf(budget).forKey(check.string("key", key))
