// Reads the value out of an attempt's outcome.
import type { Outcome } from "../../Event.ts"

/** The error of a failed outcome, or the result of a successful one. */
export const valueOf = (outcome: Outcome | undefined): unknown =>
  outcome?._tag === "Success" ? outcome.value : outcome?.cause.reasons.find((reason) => reason._tag === "Fail")?.error
