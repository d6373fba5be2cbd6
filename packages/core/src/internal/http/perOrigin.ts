// The option `budgetPerOrigin`: each origin gets its own key of the budget.
import { typed } from "@reprise/schedules/internal"
import { guardOf, type KeyedGuard } from "../budget/value.ts"
import type { BudgetGuard, GuardedRun, Permits } from "../policy/guards.ts"

/**
 * One run's permits from its origin's budget. They are created late, as a client's run begins before its URL is known.
 */
export class PerOrigin {
  /** Takes the budget's place in the run's policy. */
  readonly guard: BudgetGuard
  readonly #budget: KeyedGuard
  #origin: string | undefined
  #run: GuardedRun | undefined
  #permits: Permits | undefined

  constructor(budget: BudgetGuard) {
    // The cast is safe because every budget in a policy comes from `guardOf`.
    this.#budget = typed(budget)
    this.guard = { ...budget, permits: (run) => this.#open(run) }
  }

  /** Sets the run's origin. Only the first call has any effect. */
  learn(origin: string): void {
    this.#origin ??= origin
    if (this.#run) this.#permitsOf(this.#run)
  }

  #permitsOf(run: GuardedRun): Permits {
    return (this.#permits ??= guardOf(this.#budget.forKey(this.#origin ?? "")).permits(run))
  }

  #open(run: GuardedRun): Permits {
    this.#run = run
    if (this.#origin !== undefined) this.#permitsOf(run)
    return {
      request: (retry) => this.#permitsOf(run).request(retry),
      wait: (backoff) => this.#permits?.wait(backoff),
      cancel: () => this.#permits?.cancel(),
      finish: (attempt, result) => this.#permits?.finish(attempt, result)
    }
  }
}
