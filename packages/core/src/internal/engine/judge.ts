// Classifies an attempt's outcome: it either ends the run or asks for a retry.
import type { Verdict } from "@reprise/schedules/Classifier"
import { check, mayHaveBeenApplied } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import type { Outcome } from "../../Event.ts"
import type { Defaults } from "../policy/defaults.ts"
import type { Parts } from "../policy/settings.ts"
import { doubtAbout, leavesDoubt } from "../writes/doubt.ts"
import { markDoubtful } from "../writes/write.ts"
import type { Run } from "./run.ts"
import { type Judgement, valueOf } from "./task.ts"

/** Classifies an outcome by the run's policy. */
export const judge = (run: Run, outcome: Outcome): Judgement => {
  if (outcome._tag === "Success") {
    const verdict = run.policy.retryOnResult?.(outcome.value) ?? false
    if (verdict === false) return { outcome, ending: "Succeeded", health: "success" }
    return byVerdict(outcome, verdict, mayHaveBeenApplied(outcome.value))
  }
  if (Cause.hasDies(outcome.cause)) return byVerdict(outcome, "stop")
  if (!Cause.hasFails(outcome.cause)) return { outcome, ending: "Cancelled", health: "abandoned" }

  const { defaults, policy } = run
  const error = valueOf(outcome)
  const ownLimit = run.timer?.limitOf(error)
  const doubt = doubtAbout(run, outcome.cause, error)
  if (ownLimit === "deadline") return { outcome, ending: "deadline", health: "failure" }
  if (ownLimit === "timeout") {
    const isAllowed = !doubt || (doubt !== "forbidden" && wantsRetry(verdictOn(policy, defaults, error, true)))
    const isRetried = isAllowed && policy.guards.attemptTimeout?.retry !== false
    return { outcome, ending: isRetried ? undefined : "Fatal", health: "failure" }
  }
  if (doubt === "forbidden") return byVerdict(outcome, "stop", true)

  let verdict = verdictOn(policy, defaults, error, doubt !== undefined)
  // If the write's error is not the first, `retryOn` must allow that one too.
  if (doubt && doubt.error !== error && wantsRetry(verdict)) verdict = verdictOn(policy, defaults, doubt.error, true)
  const isOwnWriteInDoubt = !wantsRetry(verdict) && leavesDoubt(run, error)
  if (isOwnWriteInDoubt) markDoubtful(error, [])
  return byVerdict(outcome, verdict, isOwnWriteInDoubt || doubt !== undefined)
}

/** The verdict on a typed error. Only the policy's own `retryOn` can ask to repeat a write that is in doubt. */
export const verdictOn = (
  policy: Parts,
  defaults: Defaults,
  error: unknown,
  isInDoubt = mayHaveBeenApplied(error)
): Verdict => {
  const verdict = policy.retryOn?.(error)
  if (verdict !== undefined) return verdict
  if (isInDoubt) return "stop"
  return policy.retryOn ? "retry" : (defaults.retryOn?.(error) ?? "retry")
}

/** Whether a verdict asks for another attempt. It throws if a classifier has returned something else. */
export const wantsRetry = (verdict: Verdict): boolean => {
  if (verdict === true || verdict === "retry" || verdict === "retrySilently") return true
  if (verdict === false || verdict === "stop") return false
  return check.refuse("a classifier's verdict", verdict, '"retry", "retrySilently", "stop", a boolean or undefined')
}

/** An outcome that is not retried counts as healthy, as the dependency did answer, unless it leaves a write in doubt. */
const byVerdict = (outcome: Outcome, verdict: Verdict, isInDoubt = false): Judgement =>
  wantsRetry(verdict)
    ? { outcome, ending: undefined, silent: verdict === "retrySilently", health: "failure" }
    : { outcome, ending: "Fatal", health: isInDoubt ? "failure" : "success" }

/** The same judgement, with no retry. */
export const withoutRetry = (judgement: Judgement): Judgement => ({ ...judgement, ending: judgement.ending ?? "Fatal" })
