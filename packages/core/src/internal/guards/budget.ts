// A budget's settings, and its count of runs and retries in a sliding window.
import { check, formatMillis, typed } from "@reprise/schedules/internal"
import type { BudgetGuard, GuardedRun as Run } from "../policy/guards.ts"
import type { Budget, Options } from "./public.ts"

const TypeId = "~reprise/Budget"

/** Hides a guard behind the public type. */
export const budgetOf = (guard: BudgetGuard): Budget => Object.freeze({ [TypeId]: guard })

/** The guard behind a budget. */
export const guardOf = (budget: Budget): BudgetGuard =>
  typed(budget?.[TypeId] ?? check.refuse("budget", budget, "a Budget, from Budget.makeUnsafe or `yield* Budget.make`"))

/** A window allows `floor + ratio * runs` retries. `window` is in milliseconds. */
export interface Terms {
  readonly ratio: number
  readonly floor: number
  readonly window: number
  readonly text: string
}

/** Checks a budget's options. */
export const termsOf = (owner: string, options: Options, others: Array<string> = []): Terms => {
  const {
    ratio = 0.2,
    minPerSecond = 10,
    window = "10 seconds"
  } = check.options(owner, options, ["ratio", "minPerSecond", "window", ...others])
  check.atLeast("ratio", ratio, 0)
  check.atLeast("minPerSecond", minPerSecond, 0)
  const millis = check.duration(
    "window",
    window,
    "a duration from 1 millisecond to 1 year",
    (n) => n >= 1 && n <= 31_622_400_000
  )
  return {
    ratio,
    // The small addition keeps rounding, as in 0.29 * 100, from losing a retry.
    floor: (minPerSecond * millis) / 1000 + 1e-6,
    window: millis,
    text: `budget ${ratio} a run + ${minPerSecond}/s over ${formatMillis(millis)}`
  }
}

/** A budget for this process. */
export const localBudget = (terms: Terms): Budget => {
  const ledger = new Ledger(terms)
  return budgetOf({
    text: terms.text,
    immediate: true,
    open: (run) => {
      ledger.started(run)
      let slice: Slice | undefined
      return {
        spend: () => {
          slice = ledger.spend(run)
          return slice !== undefined
        },
        giveBack: () => {
          if (slice) slice.retries--
          slice = undefined
        }
      }
    }
  })
}

/** The parts that a window is counted in. More would be more exact, and cost more. */
export const SLICES = 10

interface Slice {
  readonly start: number
  runs: number
  retries: number
  lastRetry: number
}

/** Counts in at most `SLICES + 2` slices. Where a slice straddles the window's edge, it errs toward refusing. */
export class Ledger {
  readonly #terms: Terms
  #slices: Array<Slice> = []

  constructor(terms: Terms) {
    this.#terms = terms
  }

  /** Counts a run. */
  started(run: Run): void {
    this.#sliceAt(timeOf(run)).runs++
  }

  /** Counts a retry that was allowed elsewhere. */
  spent(run: Run): Slice {
    const now = timeOf(run)
    const slice = this.#sliceAt(now)
    slice.retries++
    slice.lastRetry = now
    return slice
  }

  /** Allows a retry and counts it, or refuses it. */
  spend(run: Run): Slice | undefined {
    const { floor, ratio, window } = this.#terms
    const now = timeOf(run)
    this.#sliceAt(now)
    let left = floor
    for (const slice of this.#slices) {
      if (slice.start > now - window) left += ratio * slice.runs
      if (slice.lastRetry > now - window) left -= slice.retries
    }
    return left >= 1 ? this.spent(run) : undefined
  }

  #sliceAt(now: number): Slice {
    const { window } = this.#terms
    const latest = this.#slices.at(-1)
    if (latest && now >= latest.start && now < latest.start + window / SLICES) return latest
    const slice = { start: now, runs: 0, retries: 0, lastRetry: now }
    // A slice from the future was made on another clock, as when tests share a budget.
    this.#slices = [...this.#slices.filter(({ lastRetry, start }) => lastRetry > now - window && start <= now), slice]
    return slice
  }
}

const timeOf = (run: Run): number => Number(run.clock.monotonicTimeNanosUnsafe()) / 1e6
