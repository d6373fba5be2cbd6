// The one loop. It makes attempts, acts on the decision, and sends the closing event.
import { andThen, type Eventually, toEffect } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { decide, judge, wantsRetry } from "./decision.ts"
import { sendClosing, sendRetrying } from "./events.ts"
import type { Settings } from "./policy.ts"
import { type Ending, Run } from "./run.ts"
import { CurrentSleep, type Outcome, type Ruling, type Task, type Work } from "./seams.ts"

/** Runs a task under a policy. */
export const execute = (task: Task, policy: Settings): Work =>
  Effect.withFiber((fiber) => {
    const run = new Run(task, policy, fiber)
    const { budget, deadline } = policy.guards
    budget?.started(run)
    const attempts = Effect.catchCause(loop(run), (cause) =>
      run.ending ? Effect.failCause(cause) : broken(run, cause)
    )
    return Effect.onExitPrimitive(deadline ? deadline.around(attempts, run) : attempts, (exit) =>
      sendClosing(run, exit)
    )
  })

/** Makes one attempt. */
export const attempt = (run: Run): Work<Outcome> => {
  const number = ++run.attempts
  const call = run.task.call({ number, elapsed: number > 1 ? run.elapsed() : 0, previous: run.last }, run)
  return Effect.exit(run.policy.guards.attemptTimeout?.around(call, run) ?? call)
}

const loop = (run: Run): Work => {
  if (run.task.signal?.aborted) return Effect.interrupt
  const { hedge } = run.policy.guards
  return hedge
    ? Effect.flatMap(hedge.race(run), (ruling) => follow(run, ruling))
    : Effect.flatMap(attempt(run), (outcome) => follow(run, judge(run, outcome)))
}

const follow = (run: Run, ruling: Ruling): Work =>
  wantsRetry(ruling)
    ? toEffect(
        andThen(decide(run), (answer) => (typeof answer === "number" ? retry(run, answer, ruling) : end(run, answer)))
      )
    : end(run, ruling)

const retry = (run: Run, wait: number, ruling: Ruling): Eventually<unknown> =>
  andThen(sendRetrying(run, wait, ruling === "retrySilently"), () =>
    Effect.flatMap(run.fiber.getRef(CurrentSleep)?.(wait, run) ?? run.clock.sleep(Duration.millis(wait)), () =>
      loop(run)
    )
  )

const end = (run: Run, ending: Ending): Work => {
  run.ending = ending
  return run.last ?? Effect.interrupt
}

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
