// The life of a run, from top to bottom. The runners take these steps, and `loop.ts` shows how:
//
//   begin, admit, then (startAttempt, the attempt itself, take, pause) until `run.end` is set, and finally close.
import { shared, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome, Reason } from "../../Event.ts"
import type { Health } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { isWrite, startJudging } from "../writes/doubt.ts"
import { Gate } from "../writes/gate.ts"
import { Write } from "../writes/write.ts"
import { decide } from "./decision.ts"
import { enclose, noteGiveUp, unlink } from "./link.ts"
import { enclosingOf, gatePromises } from "./enclosing.ts"
import { firstAttempt } from "./attemptContext.ts"
import { endRun, fail } from "./ending.ts"
import { listenerOf, sendClosing } from "./events.ts"
import { judge, withoutRetry } from "./judge.ts"
import { CurrentDeadlines, CurrentTotal } from "./references.ts"
import { type Listener, Run } from "./run.ts"
import { type Ending, type Judgement, type Task, valueOf } from "./task.ts"
import { type Instant, nearer } from "./time.ts"
import { waitForRetry, withQueues } from "./wait.ts"

/** Begins a run, and starts its guards. Pass `startedAt` if its first attempt has already been made. */
export const begin = (
  task: Task,
  policy: Settings,
  given: Context.Context<never>,
  link = enclose(enclosingOf(given)),
  startedAt?: Instant
): Run => {
  const { within } = link
  const context = within?.servicesFor(given) ?? given
  const enclosingTime = Context.get(context, CurrentDeadlines)?.binding()
  // An enclosing Effect run interrupts the Effects inside it at its deadline, but cannot stop a Promise.
  const bound = within?.policyFor(policy, link.kind === "promise" ? undefined : enclosingTime)
  const run = new Run(task, bound ?? policy, context, link, startedAt)
  const { attemptTimeout, budget, deadline, stop, throttle } = run.policy.guards
  const outerTime = nearer(enclosingTime, link.requestTime)
  if (policy.repeatWrites === false && link.kind === "promise") gatePromises(link)
  else if (policy.repeatWrites === false) link.gate = new Gate()
  run.listener = listenerOf(run)
  run.timer = (deadline ?? attemptTimeout)?.timer(run, outerTime)
  run.timeLeft = run.timer?.timeLeft ?? outerTime
  const total = Context.get(context, CurrentTotal)
  if (within ?? stop ?? throttle ?? total ?? budget) {
    const permits = within?.permitsFor(run) ?? []
    for (const guard of [stop, throttle, total, budget]) if (guard) permits.push(guard.permits(run))
    run.permits = permits
  }
  return run
}

/** Waits until the first attempt may start, or ends the run. Returns `undefined` if it may start now. */
export const admit = (run: Run): Work | undefined => {
  const waiting = run.permits.length > 0 && withQueues(run, undefined)
  if (!waiting) return undefined
  // With no outcome of its own, a run that is refused fails with the error of the guard that made it wait.
  const errorFor = (reason: Reason): unknown =>
    run.permits.reduce<unknown>((error, permits) => error ?? permits.errorFor?.(reason), undefined)
  return Effect.flatMap(waiting, (reason) => (reason ? endRun(run, reason, Exit.fail(errorFor(reason))) : Effect.void))
}

/** Counts an attempt that starts now. */
export const startAttempt = (run: Run): Attempt => {
  if (run.calls > 0) run.link.writes?.startAttempt()
  // Work that an earlier attempt left running keeps the old link, and so meets that attempt's gate.
  if (run.calls > 0 && run.link.gate) run.link = { ...run.link, gate: new Gate() }
  if (isWrite(run)) {
    const write = (run.write = new Write(run))
    write.send()
  }
  run.giveBack = undefined
  run.attempts++
  if (++run.calls === 1) return firstAttempt
  return { number: run.attempts, elapsed: run.elapsed(run.advanceTo(run.dueAt)), previous: run.latest }
}

/** Records and classifies an attempt's outcome. This ends the run unless the outcome asks for a retry. */
export const take = (run: Run, attempt: Attempt, given: Outcome): void => {
  run.latest = given
  run.latestAttempt = attempt
  try {
    const { ending, health, outcome, silent } = classify(run, given)
    run.latest = outcome
    run.silent = silent === true
    if (ending) endRun(run, ending)
    reportHealth(run, attempt, health)
  } catch (defect) {
    fail(run, Cause.die(defect))
  }
}

const classify = (run: Run, outcome: Outcome): Judgement => {
  const outerJudging = startJudging(run)
  try {
    const judgement = run.task.review?.(outcome, (it) => judge(run, it)) ?? judge(run, outcome)
    if (!judgement.ending) {
      // A policy for writes retries only what had no effect.
      run.write?.refuse()
      run.write?.end(false)
    }
    return run.link.gate?.sent ? withoutRetry(judgement) : judgement
  } finally {
    shared.judging = outerJudging
  }
}

/** Decides whether to retry, and then waits or ends the run. Call it in a fiber. It never fails. */
export const pause = (run: Run, runner?: { beforeWait(): void }): Work => {
  try {
    const answer = decide(run)
    if (typeof answer !== "object") return waitOrFinish(run, answer, runner)
    return Effect.matchCauseEffect(run.timer?.decision(answer) ?? answer, {
      onSuccess: (ready) => waitOrFinish(run, ready, runner),
      onFailure: (cause) => fail(run, cause)
    })
  } catch (defect) {
    return fail(run, Cause.die(defect))
  }
}

const waitOrFinish = (run: Run, answer: number | Ending, runner: { beforeWait(): void } | undefined): Work => {
  if (typeof answer !== "number") return endRun(run, answer)
  runner?.beforeWait()
  return waitForRetry(run, answer)
}

/** Releases the run's timer and permits, and sends its last event. `exit` is what the caller gets. */
export const close = (run: Run, exit: Outcome): ReturnType<Listener> => {
  run.timer?.callOff()
  reportHealth(run, undefined, "abandoned")
  // An interruption can arrive after the run's ending was decided, and then it replaces that ending.
  if (!run.end || (exit._tag === "Failure" && Cause.hasInterruptsOnly(exit.cause))) {
    run.end = { ending: "Cancelled", result: exit, shown: exit }
  }
  run.write?.end(run.end.ending === "Cancelled")
  if (run.calls > 1 && run.end.ending !== "Succeeded") noteGiveUp(run.link.outer)
  const { gate } = run.link
  if (gate?.state === "open") gate.state = run.timer?.limitOf(valueOf(run.latest)) ? "abandoned" : "done"
  unlink(run.link)
  return sendClosing(run, run.end)
}

/** Tells the guards how an attempt went. */
export const reportHealth = (run: Run, attempt: Attempt | undefined, health: Health): void => {
  for (const permits of run.permits) permits.finish?.(attempt, health)
}
