// The wait before an attempt: the backoff, and then any queues of the guards.
import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { Permits, Waiting } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"
import { endRun, orFail } from "./ending.ts"
import type { Run } from "./run.ts"
import { sleep } from "./time.ts"

/** Lets go of the latest attempt, and waits for the retry. The run has ended afterwards if that was refused after all. */
export const waitForRetry = (run: Run, wait: number): Work => {
  const { gate } = run.link
  if (gate?.sent) return endRun(run, "Fatal")
  // A rejected result may yet be returned, with all that it holds, so only a failure is abandoned before a queue.
  if (gate && run.latest?._tag === "Failure") gate.state = "abandoned"
  const queued = run.permits.length > 0 && backOffAndQueue(run, wait)
  // A queue can still refuse the retry, and the run would then return its latest outcome. So discard that only later.
  if (queued) return discardUnlessRefused(run, queued)
  if (!run.task.discard && !gate) return backOff(run, wait)
  return Effect.flatMap(discardLatest(run), () => (run.end ? Effect.void : backOff(run, wait)))
}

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
export const withQueues = (run: Run, before: Waiting | undefined): Waiting | undefined =>
  run.permits.reduceRight(addWait, before)

const addWait = (before: Waiting | undefined, permits: Permits): Waiting | undefined => permits.wait?.(before) ?? before

/** Joins a queue after the wait so far, unless the run was refused during that wait. */
export const thenQueue = (before: Waiting | undefined, queue: () => Waiting): Waiting =>
  Effect.flatMap(before ?? Effect.undefined, (refusal) => (refusal ? Effect.succeed(refusal) : queue()))

const discardUnlessRefused = (run: Run, waiting: Waiting): Work => {
  const waited = Effect.flatMap(waiting, (refusal) => {
    if (run.end) return Effect.void
    return refusal ? endRun(run, refusal) : discardLatest(run)
  })
  return orFail(run, waited)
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

/** Frees what an attempt holds, once it can no longer be the run's result. */
export const discard = (run: Run, attempt: Attempt): Work =>
  run.task.discard ? orFail(run, run.task.discard(attempt)) : Effect.void
