// Decides whether a retry is allowed, and how long to wait first.
//
// Most steps answer at once, but any may answer with an Effect: that is what `Eventually` means. Building an Effect
// for every step would double the cost of a retry.
import {
  andThen,
  check,
  type Chosen,
  type Eventually,
  type Limit,
  shared,
  type Tick,
  type Time,
  type Wait
} from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import type { Reason } from "../../Event.ts"
import { awaited } from "../monitors/notify.ts"
import { type Defaults, limitOf } from "../policy/defaults.ts"
import type { IsInTime } from "../policy/permits.ts"
import type { Parts } from "../policy/settings.ts"
import { startJudging } from "../writes/doubt.ts"
import { sendRetrying } from "./events.ts"
import type { Run } from "./run.ts"
import { type Ending, valueOf } from "./task.ts"

/** A retry that the backoff has proposed. */
interface Proposal {
  readonly run: Run
  readonly wait: number
  /** The `Termination.limit` steps inside the backoff, each with the wait to check it against. */
  readonly limits: ReadonlyArray<Limit> | undefined
  readonly chosen: Chosen | undefined
  /** The elapsed time at which the limits were last checked. Unset if no limit depends on time. */
  checkedAt: number | undefined
}

/** The run's ending if the retry is refused, `undefined` if it is not, or an Effect if that is not known yet. */
type Refusal = Eventually<Ending | undefined>

/** Returns the milliseconds to wait before the retry, or the run's ending if there will be no retry. */
export const decide = (run: Run): Eventually<number | Ending> => {
  const tick = tickOf(run, valueOf(run.latest))
  const proposed = askBackoff(run, tick)
  if (typeof proposed !== "object") return consider(run, tick, proposed)
  return andThen(proposed, (ready) => consider(run, tick, ready))
}

const consider = (run: Run, tick: Tick, proposed: Wait): Eventually<number | Ending> => {
  const { beforeRetry, guards } = run.policy
  const wait = proposed === undefined || !run.task.extendWait ? proposed : run.task.extendWait(proposed)
  if (proposed === undefined || wait === undefined) return "schedule"
  const limits = tick.limits?.map((limit) => ({ ...limit, wait: limit.wait + wait - proposed }))
  const isTimed = limits ?? run.timeLeft ?? limitOf(run.policy, run.defaults).termination
  const retry: Proposal = { run, wait, limits, chosen: tick.chosen, checkedAt: isTimed && run.elapsed() }
  const asksFirst = beforeRetry && !guards.stop?.signal.aborted

  let refusal: Refusal = limitAgainst(run, wait, retry)
  if (asksFirst) refusal = then(then(refusal, cleanUp, retry), askBeforeRetry, retry)
  if (run.permits.length > 0) refusal = then(refusal, askPermits, retry)
  if (run.task.cleanUp) refusal = then(refusal, cleanUp, retry)
  refusal = then(refusal, report, retry)
  return typeof refusal === "object" ? Effect.map(refusal, (ending) => ending ?? wait) : (refusal ?? wait)
}

type Step = (retry: Proposal) => Refusal

/** Takes a step unless the retry has been refused. A step can take time, so the limits are checked again after it. */
const then = (soFar: Refusal, step: Step, retry: Proposal): Refusal =>
  orElse(orElse(soFar, step, retry), recheck, retry)

const orElse = (soFar: Refusal, step: Step, retry: Proposal): Refusal =>
  typeof soFar === "object" ? later(soFar, step, retry) : (soFar ?? step(retry))

// A function of its own, so that the steps which answer at once do not pay for its closure.
const later = (soFar: Refusal, step: Step, retry: Proposal): Refusal =>
  andThen(soFar, (ending) => ending ?? step(retry))

const askBackoff = (run: Run, tick: Tick): Eventually<Wait> => {
  // A backoff can classify the error too, as `Backoff.select` does.
  const outerJudging = startJudging(run)
  try {
    const wait = run.backoff()(tick)
    return typeof wait === "object" && run.task.cleanUp ? Effect.andThen(run.task.cleanUp, wait) : wait
  } finally {
    shared.judging = outerJudging
  }
}

/** Checks the limits again, if a millisecond has passed. */
const recheck = (retry: Proposal): Reason | undefined => {
  const { checkedAt, run, wait } = retry
  if (checkedAt === undefined || run.elapsed() - checkedAt < 1) return undefined
  retry.checkedAt = run.elapsed()
  return limitAgainst(run, wait, retry)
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

const askPermits = (retry: Proposal): Refusal => requestPermits(retry.run, (after) => isInTime(retry, after))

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
export const limitAgainst = (run: Run, wait: number, retry?: Proposal): Reason | undefined => {
  if (retry?.limits?.some((limit) => stops(limit, run.defaults, limit.n, run, limit.wait))) return "schedule"
  if (stops(run.policy, run.defaults, run.attempts, run, wait, retry?.chosen)) return "termination"
  return missesDeadline(run, wait) ? "deadline" : undefined
}

/** Whether the limits would still allow the retry if it started `later` milliseconds from now. */
const isInTime = ({ chosen, limits, run }: Proposal, later: number): boolean => {
  const time = { elapsed: () => run.elapsed() + later }
  const isStopped =
    stops(run.policy, run.defaults, run.attempts, time, 0, chosen) ||
    limits?.some((limit) => stops(limit, run.defaults, limit.n, time, 0))
  return !isStopped && !missesDeadline(run, later)
}

/** Whether a wait would end at or after a deadline. The small margin absorbs floating-point rounding. */
export const missesDeadline = (run: Run, wait: number): boolean =>
  run.timeLeft !== undefined && wait >= run.timeLeft(run) - 1e-7

/**
 * Whether a policy's `attempts` or `termination` forbids another attempt. If it has neither, the default limit applies
 * to the `chosen` case alone, unless that case has its own.
 */
export const stops = (
  policy: Parts,
  defaults: Defaults,
  total: number,
  time: Pick<Time, "elapsed">,
  nextDelay: number,
  chosen?: Chosen
): boolean => {
  const limit = limitOf(policy, defaults)
  const own = limit === defaults ? chosen : undefined
  if (own?.isLimited) return false
  const attempts = total - (own?.others ?? 0)
  const { attempts: allowed = Infinity, termination } = limit
  return attempts >= allowed || Boolean(check.handled(termination?.({ attempts, elapsed: time.elapsed(), nextDelay })))
}

/** Builds the input from which the backoff computes the next wait. */
export const tickOf = (run: Run, failure: unknown): Tick => ({
  n: run.attempts,
  failure,
  time: run,
  random: Context.get(run.context, Random)
})
