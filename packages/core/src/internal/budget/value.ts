// Builds the `Budget` object that a user holds, for any kind of budget.
import { check, typed } from "@reprise/schedules/internal"
import type { Run } from "../engine/run.ts"
import type { BudgetGuard } from "../policy/guards.ts"
import type { Permits } from "../policy/permits.ts"
import { keyed, type LimiterKind } from "./keys.ts"
import type { Budget } from "./public.ts"

const TypeId = "~reprise/Budget"

/** A budget's implementation, which the public `Budget` type hides. */
export interface KeyedGuard extends BudgetGuard {
  readonly forKey: (key: string) => Budget
}

/** Returns a budget's implementation, or throws if the value is not a budget. */
export const guardOf = (budget: Budget): KeyedGuard =>
  typed(budget?.[TypeId] ?? check.refuse("budget", budget, "a Budget, from Budget.makeUnsafe or `yield* Budget.make`"))

/** A kind of budget. It has one limiter of its own, and one for each key. */
export interface BudgetKind<Limiter> extends Omit<BudgetGuard, "permits">, LimiterKind<Limiter> {
  readonly permits: (run: Run, limiterOf: (run: Run) => Limiter) => Permits
}

/** Makes a budget. */
export const budgetOf = <Limiter>(kind: BudgetKind<Limiter>): Budget =>
  keyed<Limiter, Budget>(kind, (limiterOf, forKey) => {
    const { immediate, text, wait } = kind
    const guard: KeyedGuard = { text, immediate, wait, permits: (run: Run) => kind.permits(run, limiterOf), forKey }
    return { [TypeId]: guard }
  })
