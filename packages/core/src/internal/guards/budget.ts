// The value that a user holds as a budget.
import { check, typed } from "@reprise/schedules/internal"
import type { BudgetGuard, GuardedRun as Run } from "../policy/guards.ts"
import { RunAccount } from "./account.ts"
import { type Count, LocalCount } from "./count.ts"
import { Keys } from "./keys.ts"
import type { Budget } from "./public.ts"
import type { Terms } from "./terms.ts"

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
  readonly makeCount: (path: string) => Count
}

/** A budget on these terms. */
export const budgetOf = (terms: Terms, store: Store): Budget => {
  const own = store.makeCount("")
  const keys = new Keys(store.makeCount, terms.window)

  const budgetAt = (path: string): Budget => {
    const countOf = (run: Run): Count => (path === "" ? own : keys.countAt(path, budget, run))
    const guard: Shared = {
      text: store.text,
      immediate: store.isLocal && terms.wait === 0,
      wait: terms.wait,
      open: (run) => {
        countOf(run).started(run)
        return new RunAccount(run, terms, countOf)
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
export const localBudget = (terms: Terms): Budget =>
  budgetOf(terms, { text: terms.text, isLocal: true, makeCount: () => new LocalCount(terms) })
