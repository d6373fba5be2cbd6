// Classifies an attempt's outcome as a success, a retry or a final failure. Every runner uses this, as do hedged copies
// and `Policy.toSchedule`.
import type * as Classifier from "@reprise/schedules/Classifier"
import { check, isTimeout, writeRuleOf, type WriteRule, mayHaveBeenApplied } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import type { Outcome } from "../../Event.ts"
import type { Defaults } from "../policy/defaults.ts"
import type { AttemptResult, Ruling } from "../policy/guards.ts"
import type { Parts } from "../policy/settings.ts"
import { dropOldMark, hasCutWrite, markDoubtful, noteCutWrite } from "./enclosing.ts"
import { valueOf } from "./outcome.ts"
import type { Run } from "./task.ts"

/** Stands in for an error that cannot be marked as "may have been applied". */
const UNKNOWN_OUTCOME = { _tag: "CommitUnknownError" }

/** Classifies an outcome by the run's policy. */
export const judge = (run: Run, outcome: Outcome): Ruling => {
  if (outcome._tag === "Success") return toRuling(run.policy.retryOnResult?.(outcome.value), "Succeeded", "Succeeded")
  if (Cause.hasDies(outcome.cause)) return "Fatal"
  if (!Cause.hasFails(outcome.cause)) return "Cancelled"
  const error = valueOf(outcome)
  const own = run.timer?.rulingOn(error)
  dropOldMark(error, run.enclosing)
  if ((hasCutWrite(run.enclosing) || (own && isWrite(run))) && isTimeout(outcome.cause)) {
    // This timeout may have interrupted a write. A classifier could not tell it from a harmless one, so none is asked.
    markDoubtful(error)
    noteCutWrite(run.enclosing)
    return own === "deadline" ? own : "Fatal"
  }
  if (own) return own
  // Parallel work can fail with several errors, and the write's error may not be the first, so pass the whole cause.
  const whole = outcome.cause.reasons.length > 1 ? outcome.cause : error
  const isDoubtful = error !== undefined && error === run.enclosing.doubtful
  const ruling = judgeError(run.policy, run.defaults, error, isDoubtful ? UNKNOWN_OUTCOME : whole)
  if (ruling === "Fatal" && writeRuleIn(run)?.leavesDoubt(error)) markDoubtful(error)
  return ruling
}

const writeRuleIn = ({ defaults, policy }: Run): WriteRule | undefined =>
  writeRuleOf(policy.retryOn ?? defaults.retryOn)

/**
 * Whether the run's `retryOn` declares its work to be a write that is unsafe to repeat. An attempt timeout with
 * `retry: true` overrides that.
 */
export const isWrite = (run: Run): boolean => writeRuleIn(run) !== undefined && !run.policy.guards.attemptTimeout?.retry

/** Classifies a typed error. `whole` is the full cause if several errors occurred together. */
export const judgeError = (policy: Parts, defaults: Defaults, error: unknown, whole = error): Ruling => {
  const verdict = policy.retryOn?.(error)
  // Only the policy's own `retryOn` can ask to repeat a write that may have been applied.
  if (verdict !== undefined) return toRuling(verdict, "retry", "Fatal")
  if (mayHaveBeenApplied(whole)) return "Fatal"
  return policy.retryOn ? "retry" : toRuling(defaults.retryOn?.(error), "retry", "Fatal")
}

/**
 * What an outcome says about the dependency's health, for the budget. The run's own timeout counts as a failure even if
 * it is not retried.
 */
export const resultOf = (run: Run, ruling: Ruling, outcome: Outcome): AttemptResult => {
  if (ruling === "Succeeded") return "success"
  if (wantsRetry(ruling) || run.timer?.rulingOn(valueOf(outcome))) return "failure"
  return ruling === "Cancelled" ? "abandoned" : "success"
}

/** Whether a ruling asks for another attempt. */
export const wantsRetry = (ruling: Ruling): ruling is "retry" | "retrySilently" =>
  ruling === "retry" || ruling === "retrySilently"

const toRuling = (verdict: Classifier.Verdict, ifNoOpinion: Ruling, ifFalse: Ruling): Ruling => {
  if (verdict === undefined) return ifNoOpinion
  if (typeof verdict === "boolean") return verdict ? "retry" : ifFalse
  if (verdict === "stop") return "Fatal"
  if (wantsRetry(verdict)) return verdict
  return check.refuse("a classifier's verdict", verdict, '"retry", "retrySilently", "stop", a boolean or undefined')
}
