// The one loop. It makes attempts, acts on the decision, and sends the closing event.
// Each Effect built here costs about as much as all the plain code around it, so there are as few as can be.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Reason } from "../../Event.ts"
import { decide, judge, wantsRetry } from "./decision.ts"
import { isHeard, sendClosing, sendRetrying } from "./events.ts"
import type { Settings } from "../policy/settings.ts"
import { type Ending, Run } from "./run.ts"
import { CurrentAttempt, CurrentSleep, firstAttempt, type Outcome, type Ruling, type Task, type Work } from "./seams.ts"

/** Runs a task under a policy. */
export const execute = (task: Task, policy: Settings): Work =>
  Effect.withFiber((fiber) => {
    const { budget, deadline } = policy.guards
    const run = new Run(task, policy, fiber)
    budget?.started(run)
    return isPlain(run)
      ? Effect.catchCause(attempt(run), (cause) => closed(run, settle(run, Exit.failCause(cause))))
      : closed(run, deadline ? deadline.around(loop(run), run) : loop(run))
  })

/** Whether a first success would leave nothing to judge, tell or undo, so that only a failure need enter the loop. */
const isPlain = (run: Run): boolean => {
  const { guards, retryOnResult } = run.policy
  const special = retryOnResult ?? guards.deadline ?? guards.hedge ?? run.task.signal
  return !special && !isHeard(run) && run.fiber.getRef(CurrentAttempt) === firstAttempt
}

/** However the work ends, gives the fiber its context back and sends the closing event. */
const closed = (run: Run, work: Work): Work =>
  Effect.onExitPrimitive(work, (exit) => {
    run.fiber.setContext(run.context)
    return sendClosing(run, exit)
  })

/** Counts an attempt, and gives its work. The current fiber must run or fork that next. */
export const attempt = (run: Run): Work => {
  const number = ++run.attempts
  const current = number > 1 ? { number, elapsed: run.elapsed(), previous: run.last } : firstAttempt
  // Like `Effect.provideService`, but undone once for the whole run, by `closed`.
  const fiber = Fiber.getCurrent()
  if (fiber?.getRef(CurrentAttempt) !== current)
    fiber?.setContext(Context.addUnsafe(fiber.context, CurrentAttempt.key, current))
  const work = run.task.call(current, run)
  return run.policy.guards.attemptTimeout?.around(work, run) ?? work
}

const loop = (run: Run): Work => {
  if (run.task.signal?.aborted) return Effect.interrupt
  const { hedge } = run.policy.guards
  const next = (result: Outcome | Ruling): Work => settle(run, result)
  return hedge ? whenReady(run, hedge.race(run), next) : Effect.flatMap(Effect.exit(attempt(run)), next)
}

const settle = (run: Run, result: Outcome | Ruling): Work => {
  try {
    return follow(run, typeof result === "string" ? result : judge(run, result))
  } catch (defect) {
    return broken(run, Cause.die(defect))
  }
}

const follow = (run: Run, ruling: Ruling): Work => {
  if (!wantsRetry(ruling)) return end(run, ruling)
  return whenReady(run, decide(run), (answer: number | Reason) => {
    if (typeof answer !== "number") return end(run, answer)
    const told = sendRetrying(run, answer, ruling === "retrySilently")
    return told ? Effect.flatMap(told, () => wait(run, answer)) : wait(run, answer)
  })
}

const wait = (run: Run, millis: number): Work =>
  Effect.flatMap(run.fiber.getRef(CurrentSleep)?.(millis, run) ?? run.clock.sleep(Duration.millis(millis)), () =>
    loop(run)
  )

const end = (run: Run, ending: Ending): Work => {
  run.ending = ending
  return run.last ?? Effect.interrupt
}

/** Goes on with an answer of the policy, which may take an Effect to give, and may fail. */
const whenReady = <A extends string | number>(run: Run, answer: A | Work<A>, onSuccess: (answer: A) => Work): Work =>
  typeof answer === "object"
    ? Effect.matchCauseEffect(answer, { onSuccess, onFailure: (cause) => broken(run, cause) })
    : onSuccess(answer)

/** A classifier, backoff or termination has thrown, or a schedule has failed. The failure being judged is kept. */
const broken = (run: Run, cause: Cause.Cause<unknown>): Work => {
  if (Cause.hasInterruptsOnly(cause)) return Effect.failCause(cause)
  const judged = run.last?._tag === "Failure" ? run.last.cause.reasons : []
  const exit = Exit.failCause(Cause.fromReasons([...cause.reasons, ...judged]))
  run.ending = "Fatal"
  // A schedule's own error is not in the type of an event.
  if (!Cause.hasFails(cause)) run.last = exit
  return exit
}
