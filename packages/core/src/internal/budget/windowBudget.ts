// Builds the fixed budgets, which allow a set rate of retries in a sliding window.
import type { Budget } from "./public.ts"
import type { BudgetSettings } from "./settings.ts"
import { type BudgetKind, budgetOf } from "./value.ts"
import { LocalLimiter, type WindowLimiter } from "./windowLimiter.ts"
import { WindowPermits } from "./windowPermits.ts"

/** What the budget in this process and the one in Redis have in common. */
export const windowKind = (
  settings: BudgetSettings,
  makeLimiter: (path: string) => WindowLimiter
): BudgetKind<WindowLimiter> => ({
  text: settings.text,
  immediate: settings.wait === 0,
  wait: settings.wait,
  makeLimiter,
  isIdle: ({ queue, window }, clock) => queue.size === 0 && window.isEmpty(clock),
  sweepEvery: settings.window,
  sweepsOnTimer: true,
  permits: (run, limiterOf) => {
    limiterOf(run).started(run)
    return new WindowPermits(run, settings, limiterOf)
  }
})

/** A fixed budget that is kept in this process's memory. */
export const localBudget = (settings: BudgetSettings): Budget =>
  budgetOf(windowKind(settings, () => new LocalLimiter(settings)))
