// Hedging: starts extra copies of a slow attempt, and races them.
import { formatMillis, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Outcome } from "../../Event.ts"
import type { GuardedRun, Hedge } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import { Latencies } from "./latencies.ts"
import { interruptAll } from "./supervise.ts"

/** Starts another copy whenever `after` milliseconds pass with no outcome. At most `max` extra copies run at once. */
export const hedge = (after: number, max: number): Hedge => ({
  text: `hedge after ${formatMillis(after)}, max ${max}`,
  race: (run, first, call) => Effect.withFiber((fiber) => race({ run, first, call, after, max }, fiber))
})

/** Hedges after a percentile of the latencies seen so far. Uses `after` until there are enough samples. */
export const hedgeAt = (percentile: number, after: number, max: number): Hedge => {
  const latencies = new Latencies(percentile)
  return {
    text: `hedge at percentile ${percentile}, at first after ${formatMillis(after)}, max ${max}`,
    race: (run, first, call) =>
      Effect.withFiber((fiber) => {
        const startedAt = run.age()
        // If a copy wins, this understates the first call's latency. It is still above the percentile, which is all
        // that matters.
        const note = (): void => {
          if (run.end?.ending === "Succeeded") latencies.add(run.age() - startedAt)
        }
        return race({ run, first, call, after: latencies.percentile ?? after, max, onEnd: note }, fiber)
      })
  }
}

interface Round {
  readonly run: GuardedRun
  readonly first: Attempt
  readonly call: (attempt: Attempt) => Work<Outcome>
  readonly after: number
  readonly max: number
  /** Called when the race is over, before the losers are interrupted. */
  readonly onEnd?: () => void
}

const race = ({ after, call, first, max, onEnd, run }: Round, fiber: Fiber.Fiber<unknown, unknown>): Work => {
  const running = new Map<Attempt, Fiber.Fiber<unknown, unknown>>()
  /** Outcomes that have not been passed to `run.take` yet. */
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
    const delay = running.size > max ? undefined : run.extendWait(after)
    if (delay === undefined) return finishedFirst
    const allowed = Effect.flatMap(Effect.sleep(delay), () => run.permitCopy())
    // If the copy is refused, do not queue for it, and do not ask again until a running copy finishes.
    const due = Effect.flatMap(allowed, (yes) => (yes || run.end ? Effect.succeed(yes) : Effect.never))
    return Effect.raceFirst(finishedFirst, due)
  }

  const next = (isDue: boolean): Work => {
    copyFinished.closeUnsafe()
    if (run.end) return Effect.void
    const oldest = finished.shift()
    if (!oldest) {
      if (isDue) launch(run.startAttempt())
      return Effect.flatMap(watch(), next)
    }
    const [attempt, outcome] = oldest
    run.take(attempt, outcome)
    if (run.end || running.size + finished.length === 0) return Effect.void
    // This outcome may forbid the copy that was due (with a `Retry-After`, say), so start the delay again.
    return Effect.flatMap(run.discard(attempt), () => next(false))
  }

  const stopLosers = (exit: Outcome): Work<void> | undefined => {
    onEnd?.()
    const losers = [...running.keys(), ...finished.map(([attempt]) => attempt)]
    if (losers.length === 0) return undefined
    const copies = [...running.values()]
    const stopped = exit._tag === "Failure" ? interruptAll(copies, exit.cause) : Fiber.interruptAll(copies)
    return Effect.onExit(stopped, () => Effect.forEach(losers, (loser) => run.discard(loser), { discard: true }))
  }

  const round = Effect.suspend(() => {
    launch(first)
    return next(false)
  })
  return Effect.onExitPrimitive(round, stopLosers)
}
