// Decides whether to retry after a retryable outcome, and how long to wait first.
import {
  andThen,
  check,
  type Eventually,
  type Limit,
  type Step,
  type Tick,
  type Time
} from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import type { Reason } from "../../Event.ts"
import { awaited } from "../monitors/notify.ts"
import { type Defaults, limitOf } from "../policy/defaults.ts"
import type { Ending, GuardedRun, IsInTime } from "../policy/guards.ts"
import type { Parts } from "../policy/settings.ts"
import { sendRetrying } from "./events.ts"
import { isWrite } from "./judge.ts"
import { valueOf } from "./outcome.ts"
import type { Run } from "./task.ts"

/** A retry that the backoff has proposed. */
interface Proposal {
  readonly wait: number
  readonly silent: boolean
  /** The `Termination.limit` steps inside the backoff, each with the wait to check it against. */
  readonly limits: ReadonlyArray<Limit> | undefined
}

/** One step between proposing a retry and waiting for it. Returns the run's ending if it refuses the retry. */
type Stage = (run: Run, proposal: Proposal) => Eventually<Ending | undefined>

const nothingRefused = (work: Effect.Effect<unknown, unknown> | undefined): Eventually<undefined> =>
  work && Effect.as(work, undefined)

const askBeforeRetry: Stage = (run, { wait: delay }) => {
  const { attempts, latest, policy } = run
  if (!policy.beforeRetry || policy.guards.stop?.signal.aborted) return undefined
  const [error, result] = latest?._tag === "Success" ? [undefined, latest.value] : [valueOf(latest)]
  const answer = policy.beforeRetry({ error, result, attempts, elapsed: run.elapsed(), delay })
  const ending = (returned: unknown): Ending | undefined => (returned === false ? "Fatal" : undefined)
  const pending = awaited(answer)
  return pending ? Effect.map(pending, ending) : ending(answer)
}

const requestPermit = ({ permits }: Run, retry: IsInTime | undefined): Eventually<Reason | undefined> => {
  // Return any permit that was granted for a hedged copy which then never started.
  permits?.cancel()
  return permits?.request(retry)
}

/** What happens once the limits have allowed a retry, in order. */
const stages: ReadonlyArray<Stage> = [
  askBeforeRetry,
  (run, { limits }) => requestPermit(run, (later) => isInTime(run, later, limits)),
  (run) => nothingRefused(run.task.cleanUp?.()),
  (run, { silent, wait }) => nothingRefused(sendRetrying(run, wait, silent))
]

/** Returns the milliseconds to wait before the retry, or the run's ending if there will be no retry. */
export const decide = (run: Run, backoff: Step, silent: boolean): Eventually<number | Ending> => {
  const tick = tickOf(run, valueOf(run.latest))
  return andThen(backoff(tick), (proposed) => {
    if (proposed === undefined) return "schedule"
    const wait = run.extendWait(proposed)
    if (wait === undefined) return "schedule"
    const limits = tick.limits?.map((limit) => ({ ...limit, wait: limit.wait + wait - proposed }))
    return runStages(run, { wait, silent, limits }, 0, -Infinity)
  })
}

/**
 * Runs the stages, starting at index `from`. A stage can take time, so the limits are checked again whenever a
 * millisecond has passed since `checkedAt`.
 */
const runStages = (run: Run, proposal: Proposal, from: number, checkedAt: number): Eventually<number | Ending> => {
  const isTimed = proposal.limits ?? run.timeLeft ?? limitOf(run.policy, run.defaults).termination
  for (let index = from; ; index++) {
    const elapsed = isTimed ? run.elapsed() : 0
    if (elapsed - checkedAt >= 1) {
      const limit = limitAgainst(run, proposal.wait, proposal.limits)
      if (limit) return limit
      checkedAt = elapsed
    }
    const stage = stages[index]
    if (!stage) return proposal.wait
    const refusal = stage(run, proposal)
    if (refusal) return andThen(refusal, (ending) => ending ?? runStages(run, proposal, index + 1, checkedAt))
  }
}

/** Says whether a hedged copy of the running attempt may start. */
export const decideCopy = (run: Run, backoff: () => Step): Eventually<boolean> => {
  if (isWrite(run) || run.enclosing.writes?.size || limitAgainst(run, 0)) return false
  return andThen(requestPermit(run, undefined), (refusal) => {
    if (refusal || !run.policy.schedule) return !refusal
    // A `schedule` also limits the attempts, so it must count the copy. Ask it last, as its step cannot be undone.
    return andThen(backoff()(tickOf(run, undefined)), (wait) => wait !== undefined)
  })
}

/** Whether a wait would end at or after a deadline. The small margin absorbs floating-point rounding. */
export const missesDeadline = (run: GuardedRun, wait: number): boolean =>
  run.timeLeft !== undefined && wait >= run.timeLeft(run) - 1e-7

/** The limit that forbids a further attempt after `wait`, if one does. */
const limitAgainst = (run: Run, wait: number, limits?: ReadonlyArray<Limit>): Reason | undefined => {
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
const tickOf = (run: Run, failure: unknown): Tick => ({
  n: run.attempts,
  failure,
  time: run,
  random: Context.get(run.context, Random)
})
