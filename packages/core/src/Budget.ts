import * as Effect from "effect/Effect"
import { localBudget, termsOf } from "./internal/guards/budget.ts"
import type { Budget, Options } from "./internal/guards/public.ts"

/** A budget, and its terms. */
export type { Budget, Options } from "./internal/guards/public.ts"

/** Makes a budget for this process. Make it once for each dependency: a budget for each call limits nothing. */
export const make = (options: Options = {}): Effect.Effect<Budget> => {
  const terms = termsOf("Budget.make", options)
  return Effect.sync(() => localBudget(terms))
}

/** `make`, for code outside Effect. */
export const makeUnsafe = (options: Options = {}): Budget => localBudget(termsOf("Budget.makeUnsafe", options))
