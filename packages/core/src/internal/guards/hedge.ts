import { andThen, formatMillis, toEffect } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import { backoff, judge, permit, wantsRetry } from "../engine/decision.ts"
import { attempt } from "../engine/loop.ts"
import type { Run } from "../engine/run.ts"
import type { Guards, Outcome, Ruling, Work } from "../engine/seams.ts"

/** Succeeds once a further copy is allowed, and never if it is refused. */
const consent = (run: Run): Work<true> => {
  // A `schedule` is the limit, so it must count the copy. There is no failure to show it.
  const scheduled = run.policy.schedule ? backoff(run, undefined) : 0
  const answer = andThen(scheduled, (wait) => (wait === undefined ? "schedule" : permit(run, 0)))
  return Effect.flatMap(toEffect(answer), (given) => (typeof given === "number" ? Effect.succeed(true) : Effect.never))
}

/** Runs copies of an attempt until one decides the run or all have failed. */
const race = (run: Run, after: number, max: number): Work<Ruling> =>
  Effect.withFiber((fiber) => {
    const running = new Set<Fiber.Fiber<unknown, unknown>>()
    const finished: Array<Outcome> = []
    const news = Latch.makeUnsafe()
    const heard = Effect.as(news.await, false)
    const silence = Effect.flatMap(Effect.sleep(after), () => consent(run))

    const launch = (): void => {
      const work = attempt(run)
      const copy = Effect.runForkWith(fiber.context)(work)
      running.add(copy)
      copy.addObserver((outcome) => {
        running.delete(copy)
        finished.push(outcome)
        news.openUnsafe()
      })
    }

    const next = (due: boolean): Work<Ruling> => {
      news.closeUnsafe()
      for (let outcome = finished.shift(); outcome; outcome = finished.shift()) {
        const ruling = judge(run, outcome)
        if (!wantsRetry(ruling) || running.size + finished.length === 0) return Effect.succeed(ruling)
      }
      if (due) launch()
      return Effect.flatMap(running.size > max ? heard : Effect.raceFirst(heard, silence), next)
    }

    return Effect.onExit(
      Effect.suspend(() => next(true)),
      () => Fiber.interruptAll([...running])
    )
  })

/** Starts a further copy whenever the running ones have been silent for `after`, at most `max` beside the first. */
export const hedge = (after: number, max: number): Guards["hedge"] => ({
  text: `hedge after ${formatMillis(after)}, max ${max}`,
  race: (run) => race(run, after, max)
})
