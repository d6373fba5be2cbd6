import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { budgetOf, Ledger, type Terms, termsOf } from "./internal/guards/budget.ts"

/** An allowance of retries, shared by every policy that is given it with `Policy.budget`. */
export interface Budget {
  readonly "~reprise/Budget": unknown
}

/** A window allows `minPerSecond * window + ratio * runs started` retries. */
export interface Options {
  /** Retries earned by each run. Default: 0.2. */
  readonly ratio?: number | undefined
  /** Retries allowed however few runs there are. A whole window's worth can be spent at once. Default: 10. */
  readonly minPerSecond?: number | undefined
  /** How long runs and retries are remembered. Default: 10 seconds. */
  readonly window?: Duration.Input | undefined
}

const local = (terms: Terms): Budget => {
  const ledger = new Ledger(terms)
  return budgetOf({
    text: terms.text,
    local: true,
    started: (run) => ledger.started(run),
    spend: (run) => ledger.spend(run)
  })
}

/** Makes a budget for this process. Make it once for each dependency: a budget for each call limits nothing. */
export const make = (options: Options = {}): Effect.Effect<Budget> => {
  const terms = termsOf("Budget.make", options)
  return Effect.sync(() => local(terms))
}

/** `make`, for code outside Effect. */
export const makeUnsafe = (options: Options = {}): Budget => local(termsOf("Budget.makeUnsafe", options))
