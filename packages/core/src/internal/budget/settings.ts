// Checks the options of a fixed budget, and fills in their defaults.
import { check, formatMillis } from "@reprise/schedules/internal"
import type { Options } from "./public.ts"

/** A window allows `floor + ratio * runs` retries. Times are in milliseconds. */
export interface BudgetSettings {
  readonly ratio: number
  readonly floor: number
  readonly window: number
  readonly refund: boolean
  readonly wait: number
  readonly maxWaiting: number
  readonly text: string
}

/** Checks a budget's options. */
export const budgetSettingsOf = (owner: string, options: Options, others: Array<string> = []): BudgetSettings => {
  const {
    ratio = 0.2,
    minPerSecond = 10,
    window = "10 seconds",
    maxWaiting = 10_000
  } = check.options(owner, options, ["ratio", "minPerSecond", "window", ...others, "refund", "wait", "maxWaiting"])
  check.atLeast("ratio", ratio, 0)
  check.atLeast("minPerSecond", minPerSecond, 0)
  const millis = check.duration(
    "window",
    window,
    "a duration from 1 millisecond to 1 year",
    (n) => n >= 1 && n <= 31_622_400_000
  )
  const wait = check.wait("wait", options.wait ?? 0)
  const refund = check.oneOf("refund", options.refund ?? wait > 0, [true, false])
  const extras = `${refund ? ", with refunds" : ""}${wait > 0 ? `, waiting up to ${formatMillis(wait)}` : ""}`
  return {
    ratio,
    // The 1e-6 keeps floating-point error from losing a retry: 0.29 * 100 is slightly less than 29.
    floor: (minPerSecond * millis) / 1000 + 1e-6,
    window: millis,
    refund,
    wait,
    maxWaiting: check.count("maxWaiting", maxWaiting, 0),
    text: `budget ${ratio} a run + ${minPerSecond}/s over ${formatMillis(millis)}${extras}`
  }
}
