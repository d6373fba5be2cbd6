// The life of a run, from top to bottom. The runners take these steps, and `loop.ts` shows how:
//
//   begin, admit, then (startAttempt, the attempt itself, take, pause) until `run.end` is set, and finally close.
import { shared, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome, Reason } from "../../Event.ts"
import type { Health, Permits, Waiting } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { isWrite, startJudging } from "../writes/doubt.ts"
import { Gate } from "../writes/gate.ts"
import { Write } from "../writes/write.ts"
import { decide, returnPermits } from "./decision.ts"
import { enclose, enclosingOf, firstAttempt, gatePromises, noteGiveUp, unlink } from "./enclosing.ts"
import { listenerOf, sendClosing } from "./events.ts"
import { judge, withoutRetry } from "./judge.ts"
import { CurrentDeadlines, CurrentTotal } from "./references.ts"
import { type Listener, Run } from "./run.ts"
import { type Ending, type Judgement, type Task, valueOf } from "./task.ts"
import { type Instant, nearer, sleep } from "./time.ts"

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
  const queued = run.permits.length > 0 && backOffAndQueue(run, answer)
  if (run.link.gate?.sent) return endRun(run, "Fatal")
  // A rejected result may yet be returned, with all that it holds, so only a failure is abandoned before a queue.
  if (run.link.gate && run.latest?._tag === "Failure") run.link.gate.state = "abandoned"
  // A queue can still refuse the retry, and the run would then return its latest outcome. So discard that only later.
  if (queued) return unlessRefused(run, queued, () => discardLatest(run))
  if (!run.task.discard && !run.link.gate) return backOff(run, answer)
  return Effect.flatMap(discardLatest(run), () => (run.end ? Effect.void : backOff(run, answer)))
}

/** Discards the latest attempt. Its cleanup may write, so its gate opens for that, and is then asked once more. */
const discardLatest = (run: Run): Work => {
  const { gate } = run.link
  if (!gate) return discard(run, run.latestAttempt)
  if (run.task.discard) gate.state = "open"
  return Effect.flatMap(discard(run, run.latestAttempt), () => {
    if (gate.sent > 0) return run.end ? Effect.void : endRun(run, "Fatal")
    gate.state = "abandoned"
    return Effect.void
  })
}

/** Joins a queue after the wait so far, unless the run was refused during that wait. */
export const thenQueue = (before: Waiting | undefined, queue: () => Waiting): Waiting =>
  Effect.flatMap(before ?? Effect.undefined, (refusal) => (refusal ? Effect.succeed(refusal) : queue()))

const backOff = (run: Run, wait: number): Work => {
  run.dueAt = run.age() + wait
  const { timer } = run
  if (!timer) return sleep(run, wait)
  // If the thread was blocked, the sleep can end after the deadline has passed.
  return Effect.flatMap(sleep(run, wait), () => {
    const overdue = timer.overdue()
    return overdue ? endRun(run, "deadline", overdue) : Effect.void
  })
}

/** The backoff, followed by the guards' queues. `undefined` if no guard adds to it. */
const backOffAndQueue = (run: Run, wait: number): Waiting | undefined => {
  const backoff = Effect.suspend(() =>
    Effect.map(backOff(run, wait), () => {
      run.advanceTo(run.dueAt)
      return run.end && ("deadline" as const)
    })
  )
  // A guard may run its wait in another fiber, which `Effect.runSync` would not resume after a wait of zero.
  const before = wait === 0 ? Effect.undefined : backoff
  const queued = withQueues(run, before)
  const isUnchanged = !queued || queued === before
  if (isUnchanged) return undefined
  return wait === 0 ? thenQueue(backoff, () => queued) : queued
}

/** Lets each guard add to a wait. The guard that is asked first wraps the others, so it can end their waits too. */
const withQueues = (run: Run, before: Waiting | undefined): Waiting | undefined =>
  run.permits.reduceRight(addWait, before)

const addWait = (before: Waiting | undefined, permits: Permits): Waiting | undefined => permits.wait?.(before) ?? before

const unlessRefused = (run: Run, waiting: Waiting, proceed: () => Work): Work =>
  orFail(
    run,
    Effect.flatMap(waiting, (refusal) => (run.end ? Effect.void : refusal ? endRun(run, refusal) : proceed()))
  )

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

/** Frees what an attempt holds, once it can no longer be the run's result. */
export const discard = (run: Run, attempt: Attempt): Work =>
  run.task.discard ? orFail(run, run.task.discard(attempt)) : Effect.void

/** Runs code on the policy's behalf, and ends the run if that code fails. */
export const orFail = <A>(run: Run, work: Work<A>): Work<A | undefined> =>
  Effect.catchCause(work, (cause) => fail(run, cause))

const endRun = (run: Run, ending: Ending, result = run.latest ?? Exit.interrupt(), shown = result): Work<undefined> => {
  returnPermits(run)
  run.end = { ending, result: run.link.within?.resultOf(run, result) ?? result, shown }
  return Effect.undefined
}

/** Ends the run because a part of the policy threw or failed. The cause includes the attempt's own failure too. */
const fail = (run: Run, cause: Cause.Cause<unknown>): Work<undefined> => {
  if (Cause.hasInterruptsOnly(cause)) return endRun(run, "Cancelled", Exit.failCause(cause))
  const judged = run.latest?._tag === "Failure" ? run.latest.cause.reasons : []
  const result = Exit.failCause(Cause.fromReasons([...cause.reasons, ...judged]))
  // An event's type does not allow the policy's own typed error, so in that case it shows the attempt's outcome.
  return endRun(run, "Fatal", result, Cause.hasFails(cause) ? run.latest : result)
}
