// Types that the public modules hand on.
import type * as Duration from "effect/Duration"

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
