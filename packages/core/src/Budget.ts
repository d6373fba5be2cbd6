import { check } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { guardOf } from "./internal/budget/value.ts"
import { localBudget } from "./internal/budget/windowBudget.ts"
import type { Budget, Options } from "./internal/budget/public.ts"
import { budgetSettingsOf } from "./internal/budget/settings.ts"

/** A budget, and its terms. */
export type { Budget, Options } from "./internal/budget/public.ts"

/** Makes a budget for this process. Make it once for each dependency: a budget for each call limits nothing. */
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
