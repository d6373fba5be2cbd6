// Builds the `Budget` object that a user holds, for any kind of budget.
import { check, typed } from "@reprise/schedules/internal"
import type { Run } from "../engine/run.ts"
import type { BudgetGuard } from "../policy/guards.ts"
import type { Permits } from "../policy/permits.ts"
import { Keys, type LimiterKind } from "./keys.ts"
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
export const budgetOf = <Limiter>(kind: BudgetKind<Limiter>): Budget => {
  const own = kind.makeLimiter("")
  const keys = new Keys(kind)

  const budgetAt = (path: string): Budget => {
    const limiterOf = (run: Run): Limiter => (path === "" ? own : keys.limiterAt(path, budget, run))
    const guard: KeyedGuard = {
      text: kind.text,
      immediate: kind.immediate,
      wait: kind.wait,
      permits: (run: Run) => kind.permits(run, limiterOf),
      forKey: (key) => {
        // Quote each key, so that two different lists of keys never give the same path.
        const below = `${path}:${JSON.stringify(key)}`
        return keys.budgetAt(below, () => budgetAt(below))
      }
    }
    const budget: Budget = Object.freeze({ [TypeId]: guard })
    return budget
  }
  return budgetAt("")
}
