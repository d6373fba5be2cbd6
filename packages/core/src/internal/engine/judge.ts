// What an outcome means. Every runner, hedged copy and `Policy.toSchedule` is judged here.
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

/** Says what an outcome means to a run's policy. */
export const judge = (run: Run, outcome: Outcome): Ruling => {
  if (outcome._tag === "Success") return read(run.policy.retryOnResult?.(outcome.value), "Succeeded", "Succeeded")
  if (Cause.hasDies(outcome.cause)) return "Fatal"
  if (!Cause.hasFails(outcome.cause)) return "Cancelled"
  const error = valueOf(outcome)
  const own = run.timer?.rulingOn(error)
  dropOldMark(error, run.enclosing)
  if ((hasCutWrite(run.enclosing) || (own && isWrite(run))) && isTimeout(outcome.cause)) {
    // No classifier can tell this timeout from a harmless one, so none is asked.
    markDoubtful(error)
    noteCutWrite(run.enclosing)
    return own === "deadline" ? own : "Fatal"
  }
  if (own) return own
  // Work that runs in parallel can fail with several errors, and the write's need not be the first.
  const ruling = judgeError(run.policy, run.defaults, error, outcome.cause.reasons.length > 1 ? outcome.cause : error)
  if (ruling === "Fatal" && writeRuleIn(run)?.leavesDoubt(error)) markDoubtful(error)
  return ruling
}

const writeRuleIn = ({ defaults, policy }: Run): WriteRule | undefined =>
  writeRuleOf(policy.retryOn ?? defaults.retryOn)

/** Whether a run's `retryOn` says that its work is a write. A timeout with `retry: true` says that it is safe to repeat. */
export const isWrite = (run: Run): boolean => writeRuleIn(run) !== undefined && !run.policy.guards.attemptTimeout?.retry

/** Says what a typed error means. `whole` is all that failed with it. */
export const judgeError = (policy: Parts, defaults: Defaults, error: unknown, whole = error): Ruling => {
  const verdict = policy.retryOn?.(error)
  // Only the policy's own `retryOn` can ask to repeat a write that may have been applied.
  if (verdict !== undefined) return read(verdict, "retry", "Fatal")
  if (mayHaveBeenApplied(whole)) return "Fatal"
  return policy.retryOn ? "retry" : read(defaults.retryOn?.(error), "retry", "Fatal")
}

/** What an outcome shows of the dependency's health. The run's own timeout is a failure, even if it is not retried. */
export const resultOf = (run: Run, ruling: Ruling, outcome: Outcome): AttemptResult => {
  if (ruling === "Succeeded") return "success"
  if (wantsRetry(ruling) || run.timer?.rulingOn(valueOf(outcome))) return "failure"
  return ruling === "Cancelled" ? "abandoned" : "success"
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
