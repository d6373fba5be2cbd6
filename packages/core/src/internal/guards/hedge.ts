import { formatMillis, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type { Outcome } from "../../Event.ts"
import type { GuardedRun, Hedge } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import { Latencies } from "./latencies.ts"
import { interruptAll } from "./supervise.ts"

/** Starts a further copy whenever the running ones have been silent for `after`, at most `max` beside the first. */
export const hedge = (after: number, max: number): Hedge => ({
  text: `hedge after ${formatMillis(after)}, max ${max}`,
  race: (run, first, call) => Effect.withFiber((fiber) => race({ run, first, call, after, max }, fiber))
})

/** Hedges at a percentile of the latencies that it has seen, and at `after` until there are enough. */
export const hedgeAt = (percentile: number, after: number, max: number): Hedge => {
  const latencies = new Latencies(percentile)
  return {
    text: `hedge at percentile ${percentile}, at first after ${formatMillis(after)}, max ${max}`,
    race: (run, first, call) =>
      Effect.withFiber((fiber) => {
        const startedAt = run.age()
        // If a copy wins, the first would have taken longer still, and so rightly counts as above the percentile.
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
  /** Is called before the losers are stopped. */
  readonly onEnd?: () => void
}

const race = ({ after, call, first, max, onEnd, run }: Round, fiber: Fiber.Fiber<unknown, unknown>): Work => {
  const running = new Map<Attempt, Fiber.Fiber<unknown, unknown>>()
  /** Outcomes that the run has not taken yet. */
  const finished: Array<readonly [Attempt, Outcome]> = []
  const news = Latch.makeUnsafe()

  const launch = (attempt: Attempt): void => {
    const work = Effect.flatten(call(attempt))
    const copy = Effect.runForkWith(fiber.context)(work)
    running.set(attempt, copy)
    copy.addObserver((outcome) => {
      running.delete(attempt)
      finished.push([attempt, outcome])
      news.openUnsafe()
    })
  }

  /** Gives true when a further copy is due and allowed, and false when there is news. */
  const watch = (): Work<boolean> => {
    const heard = Effect.as(news.await, false)
    const silence = running.size > max ? undefined : run.extendWait(after)
    if (silence === undefined) return heard
    const allowed = Effect.flatMap(Effect.sleep(silence), () => run.permitCopy())
    // A run never waits for a copy that was refused, and does not ask again until there is news.
    const due = Effect.flatMap(allowed, (yes) => (yes || run.end ? Effect.succeed(yes) : Effect.never))
    return Effect.raceFirst(heard, due)
  }

  const next = (isDue: boolean): Work => {
    news.closeUnsafe()
    if (run.end) return Effect.void
    const oldest = finished.shift()
    if (!oldest) {
      if (isDue) launch(run.startAttempt())
      return Effect.flatMap(watch(), next)
    }
    const [attempt, outcome] = oldest
    run.take(attempt, outcome)
    if (run.end || running.size + finished.length === 0) return Effect.void
    // Its news may forbid the copy that was due, so the silence starts afresh.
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
