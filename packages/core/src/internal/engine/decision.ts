// What follows an attempt. Every runner, hedged copy and `Policy.toSchedule` is decided here.
import type { Classifier } from "@reprise/schedules"
import { andThen, check, type Eventually, planOf, type Time, type Wait } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import { Random } from "effect/Random"
import type { Reason } from "../../Event.ts"
import { backoffOf, type Defaults, limitOf } from "../policy/defaults.ts"
import type { Parts } from "../policy/settings.ts"
import { type Run, valueOf } from "./run.ts"
import { CurrentDeadline, CurrentTotal, type Outcome, type Ruling } from "./seams.ts"

/** Says what an outcome means. */
export const judge = (run: Run, outcome: Outcome): Ruling => {
  const ruling = classify(run, (run.last = outcome))
  return wantsRetry(ruling) && run.task.forbids?.(outcome) ? "Fatal" : ruling
}

const classify = (run: Run, outcome: Outcome): Ruling => {
  if (outcome._tag === "Success") return read(run.policy.retryOnResult?.(outcome.value), "Succeeded", "Succeeded")
  if (Cause.hasDies(outcome.cause)) return "Fatal"
  if (!Cause.hasFails(outcome.cause)) return "Cancelled"
  const error = valueOf(outcome)
  return run.timeouts?.has(Object(error)) ? "retry" : classifyError(run.policy, run.defaults, error)
}

/** Gives the wait before a retry, or the reason why there is none. */
export const decide = (run: Run): Eventually<number | Reason> =>
  andThen(backoff(run, valueOf(run.last)), (proposed) => {
    const wait = proposed !== undefined && run.task.stretch ? run.task.stretch(proposed, run) : proposed
    return wait === undefined ? "schedule" : permit(run, wait)
  })

/** Asks everyone who can refuse a further attempt after `wait`. A consent is spent. */
export const permit = (run: Run, wait: number): Eventually<number | Reason> => {
  const { attempts, defaults, fiber, policy } = run
  if (stops(policy, defaults, attempts, run, wait)) return "termination"
  if (fiber.getRef(CurrentDeadline)?.(run.skipped + wait)) return "deadline"
  const total = fiber.getRef(CurrentTotal)
  if (total?.take() === false) return "total"
  return andThen(policy.guards.budget?.spend(run) ?? true, (granted) => {
    if (!granted) total?.giveBack()
    return granted ? wait : "budget"
  })
}

/** Steps the run's schedule. */
export const backoff = (run: Run, failure: unknown): Eventually<Wait> =>
  (run.step ??= planOf(backoffOf(run.policy, run.defaults)).start())({
    n: run.attempts,
    failure,
    time: run,
    random: run.fiber.getRef(Random)
  })

/** Whether a policy's limit is reached. */
export const stops = (
  policy: Parts,
  defaults: Defaults,
  attempts: number,
  time: Pick<Time, "elapsed">,
  nextDelay: number
): boolean => {
  const { attempts: most = Infinity, termination } = limitOf(policy, defaults)
  return attempts >= most || Boolean(termination?.({ attempts, elapsed: time.elapsed(), nextDelay }))
}

/** Says what a typed error means. */
export const classifyError = (policy: Parts, defaults: Defaults, error: unknown): Ruling =>
  read((policy.retryOn ?? defaults.retryOn)?.(error), "retry", "Fatal")

/** Whether a ruling asks for another attempt. */
export const wantsRetry = (ruling: Ruling): ruling is "retry" | "retrySilently" =>
  ruling === "retry" || ruling === "retrySilently"

const read = (verdict: Classifier.Verdict, noOpinion: Ruling, no: Ruling): Ruling => {
  if (verdict === undefined) return noOpinion
  if (typeof verdict === "boolean") return verdict ? "retry" : no
  if (verdict === "stop") return "Fatal"
  if (wantsRetry(verdict)) return verdict
  return check.refuse("a classifier's verdict", verdict, '"retry", "retrySilently", "stop", a boolean or undefined')
}
