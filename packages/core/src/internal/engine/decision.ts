// Decides whether a retry is allowed, and how long to wait first.
//
// Most steps answer at once, but any may answer with an Effect: that is what `Eventually` means. Building an Effect
// for every step would double the cost of a retry.
import { andThen, check, type Eventually, type Limit, type Tick, type Time } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import type { Reason } from "../../Event.ts"
import { awaited } from "../monitors/notify.ts"
import { type Defaults, limitOf } from "../policy/defaults.ts"
import type { IsInTime } from "../policy/permits.ts"
import type { Parts } from "../policy/settings.ts"
import { sendRetrying } from "./events.ts"
import type { Run } from "./run.ts"
import { type Ending, valueOf } from "./task.ts"

/** A retry that the backoff has proposed. */
interface Proposal {
  readonly run: Run
  readonly wait: number
  /** The `Termination.limit` steps inside the backoff, each with the wait to check it against. */
  readonly limits: ReadonlyArray<Limit> | undefined
  /** The elapsed time at which the limits were last checked. */
  checkedAt: number
}

/** The run's ending if the retry is refused, and otherwise `undefined`. */
type Refusal = Eventually<Ending | undefined>

/** Returns the milliseconds to wait before the retry, or the run's ending if there will be no retry. */
export const decide = (run: Run): Eventually<number | Ending> => {
  const { beforeRetry, guards } = run.policy
  const tick = tickOf(run, valueOf(run.latest))
  return andThen(askBackoff(run, tick), (proposed) => {
    const wait = proposed === undefined || !run.task.extendWait ? proposed : run.task.extendWait(proposed)
    if (proposed === undefined || wait === undefined) return "schedule"
    const limits = tick.limits?.map((limit) => ({ ...limit, wait: limit.wait + wait - proposed }))
    const retry: Proposal = { run, wait, limits, checkedAt: -Infinity }

    let refusal: Refusal = checkLimits(retry)
    if (beforeRetry && !guards.stop?.signal.aborted) {
      refusal = then(refusal, cleanUp, retry)
      refusal = then(refusal, askBeforeRetry, retry)
    }
    refusal = then(refusal, askPermits, retry)
    refusal = then(refusal, cleanUp, retry)
    refusal = then(refusal, report, retry)
    return typeof refusal === "object" ? Effect.map(refusal, (ending) => ending ?? wait) : (refusal ?? wait)
  })
}

/** Takes a step unless the retry has been refused. A step can take time, so the limits are checked again after it. */
const then = (soFar: Refusal, step: (retry: Proposal) => Refusal, retry: Proposal): Refusal => {
  if (soFar) return andThen(soFar, (ending) => ending ?? then(undefined, step, retry))
  const refusal = step(retry)
  return refusal ? andThen(refusal, (ending) => ending ?? checkLimits(retry)) : checkLimits(retry)
}

const askBackoff = (run: Run, tick: Tick): Eventually<number | undefined> => {
  const wait = run.backoff()(tick)
  return typeof wait === "object" && run.task.cleanUp ? Effect.andThen(run.task.cleanUp, wait) : wait
}

/** Checks the limits, unless less than a millisecond has passed since they were last checked. */
const checkLimits = (retry: Proposal): Reason | undefined => {
  const { limits, run, wait } = retry
  const isTimed = limits ?? run.timeLeft ?? limitOf(run.policy, run.defaults).termination
  const elapsed = isTimed ? run.elapsed() : 0
  if (elapsed - retry.checkedAt < 1) return undefined
  retry.checkedAt = elapsed
  return limitAgainst(run, wait, limits)
}

const cleanUp = ({ run }: Proposal): Refusal => run.task.cleanUp && Effect.as(run.task.cleanUp, undefined)

const askBeforeRetry = ({ run, wait: delay }: Proposal): Refusal => {
  const { attempts, latest, policy } = run
  const [error, result] = latest?._tag === "Success" ? [undefined, latest.value] : [valueOf(latest)]
  const answer = policy.beforeRetry?.({ error, result, attempts, elapsed: run.elapsed(), delay })
  const ending = (returned: unknown): Ending | undefined => (returned === false ? "Fatal" : undefined)
  const pending = awaited(answer)
  return pending ? Effect.map(pending, ending) : ending(answer)
}

const askPermits = ({ limits, run }: Proposal): Refusal =>
  run.permits.length > 0 ? requestPermits(run, (later) => isInTime(run, later, limits)) : undefined

const report = ({ run, wait }: Proposal): Refusal => {
  const delivery = sendRetrying(run, wait)
  return delivery && Effect.as(delivery, undefined)
}

/** Asks each guard in turn for a retry, or for a hedged copy if `retry` is `undefined`, until one refuses. */
export const requestPermits = (run: Run, retry: IsInTime | undefined): Eventually<Reason | undefined> => {
  // A hedged copy may have been granted permits, and then never started.
  returnPermits(run)
  let refusal: Eventually<Reason | undefined>
  for (const permits of run.permits) refusal = andThen(refusal, (reason) => reason ?? permits.request(retry))
  return refusal
}

/** Gives back the permits of an attempt that has not started, and now will not. */
export const returnPermits = (run: Run): void => {
  const { giveBack } = run
  run.giveBack = undefined
  giveBack?.()
}

/** The limit that forbids a further attempt after `wait`, if one does. */
export const limitAgainst = (run: Run, wait: number, limits?: ReadonlyArray<Limit>): Reason | undefined => {
  const { attempts } = run
  if (limits?.some((limit) => stops(limit, run.defaults, attempts, run, limit.wait))) return "schedule"
  if (stops(run.policy, run.defaults, attempts, run, wait)) return "termination"
  return missesDeadline(run, wait) ? "deadline" : undefined
}

/** Whether the limits would still allow the retry if it started `later` milliseconds from now. */
const isInTime = (run: Run, later: number, limits: ReadonlyArray<Limit> = []): boolean => {
  const time = { elapsed: () => run.elapsed() + later }
  const isStopped = [run.policy, ...limits].some((parts) => stops(parts, run.defaults, run.attempts, time, 0))
  return !isStopped && !missesDeadline(run, later)
}

/** Whether a wait would end at or after a deadline. The small margin absorbs floating-point rounding. */
export const missesDeadline = (run: Run, wait: number): boolean =>
  run.timeLeft !== undefined && wait >= run.timeLeft(run) - 1e-7

/** Whether a policy's `attempts` or `termination` forbids another attempt. */
export const stops = (
  policy: Parts,
  defaults: Defaults,
  attempts: number,
  time: Pick<Time, "elapsed">,
  nextDelay: number
): boolean => {
  const { attempts: allowed = Infinity, termination } = limitOf(policy, defaults)
  return attempts >= allowed || Boolean(check.handled(termination?.({ attempts, elapsed: time.elapsed(), nextDelay })))
}

/** Builds the input from which the backoff computes the next wait. */
export const tickOf = (run: Run, failure: unknown): Tick => ({
  n: run.attempts,
  failure,
  time: run,
  random: Context.get(run.context, Random)
})
