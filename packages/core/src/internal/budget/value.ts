// The value that a user holds as a budget.
import { check, typed } from "@reprise/schedules/internal"
import type { BudgetGuard, GuardedRun as Run } from "../policy/guards.ts"
import { WindowPermits } from "./windowPermits.ts"
import { type Limiter, LocalLimiter } from "./limiter.ts"
import { Keys } from "./keys.ts"
import type { Budget } from "./public.ts"
import type { BudgetSettings } from "./settings.ts"

const TypeId = "~reprise/Budget"

/** What is behind a budget. */
export interface Shared extends BudgetGuard {
  readonly forKey: (key: string) => Budget
}

/** Opens a budget. */
export const guardOf = (budget: Budget): Shared =>
  typed(budget?.[TypeId] ?? check.refuse("budget", budget, "a Budget, from Budget.makeUnsafe or `yield* Budget.make`"))

/** Where a budget is counted. */
export interface Store {
  readonly text: string
  /** True if its counts always answer at once. */
  readonly isLocal: boolean
  /** Makes the count of a key. The budget's own has the path "". */
  readonly makeLimiter: (path: string) => Limiter
}

/** A budget on these terms. */
export const budgetOf = (settings: BudgetSettings, store: Store): Budget => {
  const own = store.makeLimiter("")
  const keys = new Keys(store.makeLimiter, settings.window)

  const budgetAt = (path: string): Budget => {
    const limiterOf = (run: Run): Limiter => (path === "" ? own : keys.limiterAt(path, budget, run))
    const guard: Shared = {
      text: store.text,
      immediate: store.isLocal && settings.wait === 0,
      wait: settings.wait,
      open: (run) => {
        limiterOf(run).started(run)
        return new WindowPermits(run, settings, limiterOf)
      },
      forKey: (key) => {
        // Quoted, so that no two lists of keys give one path.
        const below = `${path}:${JSON.stringify(key)}`
        return keys.budgetAt(below, () => budgetAt(below))
      }
    }
    const budget: Budget = Object.freeze({ [TypeId]: guard })
    return budget
  }
  return budgetAt("")
}

/** A budget for this process. */
export const localBudget = (settings: BudgetSettings): Budget =>
  budgetOf(settings, { text: settings.text, isLocal: true, makeLimiter: () => new LocalLimiter(settings) })
