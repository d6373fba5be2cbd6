// What an outcome means. Every runner, hedged copy and `Policy.toSchedule` is judged here.
import type { Classifier } from "@reprise/schedules"
import { check, field } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import type { Outcome } from "../../Event.ts"
import type { Defaults } from "../policy/defaults.ts"
import type { Ruling } from "../policy/guards.ts"
import type { Parts } from "../policy/settings.ts"
import { valueOf } from "./outcome.ts"
import type { Run } from "./seams.ts"

/** Says what an outcome means to a run's policy. */
export const judge = (run: Run, outcome: Outcome): Ruling => {
  if (outcome._tag === "Success") return read(run.policy.retryOnResult?.(outcome.value), "Succeeded", "Succeeded")
  if (Cause.hasDies(outcome.cause)) return "Fatal"
  if (!Cause.hasFails(outcome.cause)) return "Cancelled"
  const error = valueOf(outcome)
  return run.timer?.rulingOn(error) ?? judgeError(run.policy, run.defaults, error)
}

/** Says what a typed error means. */
export const judgeError = (policy: Parts, defaults: Defaults, error: unknown): Ruling => {
  // A write that may have been applied is not repeated for want of an opinion.
  const ifNoOpinion = field(error, "_tag") === "CommitUnknownError" ? "Fatal" : "retry"
  return read((policy.retryOn ?? defaults.retryOn)?.(error), ifNoOpinion, "Fatal")
}

/** Whether a ruling asks for another attempt. */
export const wantsRetry = (ruling: Ruling): ruling is "retry" | "retrySilently" =>
  ruling === "retry" || ruling === "retrySilently"

const read = (verdict: Classifier.Verdict, ifNoOpinion: Ruling, ifFalse: Ruling): Ruling => {
  if (verdict === undefined) return ifNoOpinion
  if (typeof verdict === "boolean") return verdict ? "retry" : ifFalse
  if (verdict === "stop") return "Fatal"
  if (wantsRetry(verdict)) return verdict
  return check.refuse("a classifier's verdict", verdict, '"retry", "retrySilently", "stop", a boolean or undefined')
}
