// Hedging: starts extra copies of a slow attempt, and races them.
import { andThen, type Eventually, formatMillis, toEffect, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Outcome } from "../../Event.ts"
import { limitAgainst, requestPermits, returnPermits, tickOf } from "../engine/decision.ts"
import type { Run } from "../engine/run.ts"
import { discard } from "../engine/wait.ts"
import { orFail } from "../engine/ending.ts"
import { startAttempt, take } from "../engine/steps.ts"
import type { Hedge } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import { forbidsCopy } from "../writes/doubt.ts"
import { Latencies } from "./latencies.ts"
import { interruptAll } from "./supervise.ts"

/**
 * Starts another copy whenever `after` milliseconds pass with no outcome, or that `percentile` of the latencies once
 * enough are known. At most `max` extra copies run at once.
 */
export const hedge = (after: number, max: number, percentile: number | undefined): Hedge => {
  const latencies = percentile === undefined ? undefined : new Latencies(percentile)
  const when = latencies ? `at percentile ${percentile}, at first after` : "after"
  return {
    text: `hedge ${when} ${formatMillis(after)}, max ${max}`,
    race: (run: Run, first, call) =>
      Effect.withFiber((fiber) =>
        race({ run, first, call, after: latencies?.percentile ?? after, max, latencies }, fiber)
      )
  }
}

const decideCopy = (run: Run): Eventually<boolean> => {
  if (forbidsCopy(run) || limitAgainst(run, 0)) return false
  return andThen(requestPermits(run, undefined), (refusal) => {
    if (refusal || !run.policy.schedule) return !refusal
    // A `schedule` also limits the attempts, so it must count the copy. Ask it last, as its step cannot be undone.
    return andThen(run.backoff()(tickOf(run, undefined)), (wait) => wait !== undefined)
  })
}

/** Whether another copy may start. It never fails: a schedule that fails ends the run. */
const permitCopy = (run: Run): Work<boolean> => {
  const decided = Effect.suspend(() => toEffect(decideCopy(run)))
  const permitted = Effect.map(orFail(run, decided), (isPermitted = false) => {
    if (!isPermitted) returnPermits(run)
    return isPermitted
  })
  return toEffect(andThen(run.task.allowsCopy?.() ?? true, (isAllowed) => isAllowed && permitted))
}

interface Round {
  readonly run: Run
  readonly first: Attempt
  readonly call: (attempt: Attempt) => Work<Outcome>
  readonly after: number
  readonly max: number
  readonly latencies: Latencies | undefined
}

const race = ({ after, call, first, latencies, max, run }: Round, fiber: Fiber.Fiber<unknown, unknown>): Work => {
  const startedAt = run.age()
  const running = new Map<Attempt, Fiber.Fiber<unknown, unknown>>()
  /** Outcomes that have not been passed to `take` yet. */
  const finished: Array<readonly [Attempt, Outcome]> = []
  const copyFinished = Latch.makeUnsafe()

  const launch = (attempt: Attempt): void => {
    const work = Effect.flatten(call(attempt))
    const copy = Effect.runForkWith(fiber.context)(work)
    running.set(attempt, copy)
    copy.addObserver((outcome) => {
      running.delete(attempt)
      finished.push([attempt, outcome])
      copyFinished.openUnsafe()
    })
  }

  /** Returns true when another copy is due and allowed, or false when a running copy finishes first. */
  const watch = (): Work<boolean> => {
    const finishedFirst = Effect.as(copyFinished.await, false)
    const delay = running.size > max ? undefined : run.task.extendWait ? run.task.extendWait(after) : after
    if (delay === undefined) return finishedFirst
    const allowed = Effect.flatMap(Effect.sleep(delay), () => permitCopy(run))
    // If the copy is refused, do not queue for it, and do not ask again until a running copy finishes.
    const due = Effect.flatMap(allowed, (yes) => (yes || run.end ? Effect.succeed(yes) : Effect.never))
    return Effect.raceFirst(finishedFirst, due)
  }

  const next = (isDue: boolean): Work => {
    copyFinished.closeUnsafe()
    if (run.end) return Effect.void
    const oldest = finished.shift()
    if (!oldest) {
      if (isDue) launch(startAttempt(run))
      return Effect.flatMap(watch(), next)
    }
    const [attempt, outcome] = oldest
    take(run, attempt, outcome)
    if (run.end || running.size + finished.length === 0) return Effect.void
    // This outcome may forbid the copy that was due (with a `Retry-After`, say), so start the delay again.
    return Effect.flatMap(discard(run, attempt), () => next(false))
  }

  const stopLosers = (exit: Outcome): Work<void> | undefined => {
    // If a copy won, this understates the first call's latency. It is still above the percentile, which is enough.
    if (run.end?.ending === "Succeeded") latencies?.add(run.age() - startedAt)
    const losers = [...running.keys(), ...finished.map(([attempt]) => attempt)]
    if (losers.length === 0) return undefined
    const copies = [...running.values()]
    const stopped = exit._tag === "Failure" ? interruptAll(copies, exit.cause) : Fiber.interruptAll(copies)
    return Effect.onExit(stopped, () => Effect.forEach(losers, (loser) => discard(run, loser), { discard: true }))
  }

  const round = Effect.suspend(() => {
    launch(first)
    return next(false)
  })
  return Effect.onExitPrimitive(round, stopLosers)
}
