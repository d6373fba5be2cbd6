import { typed } from "@reprise/schedules/internal"
import { guardOf, type Shared } from "../budget/value.ts"
import type { Account, BudgetGuard, GuardedRun } from "../policy/guards.ts"

/** One run's share of a budget, by the origin of its request. A client's run begins before that is known. */
export class PerOrigin {
  /** Takes the budget's place in the run's policy. */
  readonly guard: BudgetGuard
  readonly #budget: Shared
  #origin: string | undefined
  #run: GuardedRun | undefined
  #account: Account | undefined

  constructor(budget: BudgetGuard) {
    // Every budget in a policy has come from `guardOf`.
    this.#budget = typed(budget)
    this.guard = { ...budget, open: (run) => this.#open(run) }
  }

  /** Counts the run for an origin. Only the first is heeded. */
  learn(origin: string): void {
    this.#origin ??= origin
    if (this.#run) this.#accountOf(this.#run)
  }

  #accountOf(run: GuardedRun): Account {
    return (this.#account ??= guardOf(this.#budget.forKey(this.#origin ?? "")).open(run))
  }

  #open(run: GuardedRun): Account {
    this.#run = run
    if (this.#origin !== undefined) this.#accountOf(run)
    return {
      spend: (isCopy) => this.#accountOf(run).spend(isCopy),
      queue: (isInTime) => this.#accountOf(run).queue(isInTime),
      giveBack: () => this.#account?.giveBack(),
      settle: (isWasted) => this.#account?.settle(isWasted)
    }
  }
}
