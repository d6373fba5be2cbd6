import { typed } from "@reprise/schedules/internal"
import { guardOf, type KeyedGuard } from "../budget/value.ts"
import type { BudgetGuard, GuardedRun, Permits } from "../policy/guards.ts"

/** One run's share of a budget, by the origin of its request. A client's run begins before that is known. */
export class PerOrigin {
  /** Takes the budget's place in the run's policy. */
  readonly guard: BudgetGuard
  readonly #budget: KeyedGuard
  #origin: string | undefined
  #run: GuardedRun | undefined
  #permits: Permits | undefined

  constructor(budget: BudgetGuard) {
    // Every budget in a policy has come from `guardOf`.
    this.#budget = typed(budget)
    this.guard = { ...budget, permits: (run) => this.#open(run) }
  }

  /** Counts the run for an origin. Only the first is heeded. */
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
