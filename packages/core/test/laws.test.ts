import { expect, it } from "@effect/vitest"
import { Policy } from "@reprise/core"
import { Clock, Effect, Exit, Random } from "effect"
import { behaviours, int, isResult, options, seeded } from "./support/arbitrary.ts"
import { play, script, settle } from "./support/scenario.ts"

const exitOf = (behaviour: string): Exit.Exit<string, string> =>
  isResult(behaviour) ? Exit.succeed(behaviour) : Exit.fail(behaviour)

it.effect.prop(
  "a run keeps its limit, waits between calls only, closes once, and gives its last outcome",
  [options, behaviours, int(0, 1000)],
  ([policy, steps, seed]) =>
    Effect.gen(function* () {
      const run = yield* play(script(...steps.map(exitOf)), policy).pipe(Random.withSeed(seed))
      expect(run.calls).toBeLessThanOrEqual(policy.attempts)
      expect(run.waits).toHaveLength(run.calls - 1)
      expect(run.waits.every((wait) => wait >= 0 && Number.isFinite(wait))).toBe(true)
      expect(run.endedAt).toBeCloseTo(
        run.waits.reduce((sum, wait) => sum + wait, 0),
        3
      )
      expect(run.events.filter((event) => event._tag !== "Retrying")).toEqual([run.events.at(-1)])
      expect(run.events.map((event) => event.attempts)).toEqual(run.times.map((_, index) => index + 1))
      expect(run.exit).toEqual(exitOf(steps[run.calls - 1]!))
      expect(steps.slice(0, run.calls - 1).filter((step) => step === "ok" || step === "fatal")).toEqual([])
    }),
  seeded
)

it.effect.prop(
  "Effect.retry with Policy.toSchedule waits as Retry.run does",
  [options, behaviours, int(0, 1000)],
  ([all, steps, seed]) =>
    Effect.gen(function* () {
      const policy = Policy.make({ ...all, retryOnResult: undefined })
      const ours = yield* play(script(...steps.map(exitOf)), policy).pipe(Random.withSeed(seed))
      const start = yield* Clock.currentTimeMillis
      const times: Array<number> = []
      const call = Effect.flatMap(Clock.currentTimeMillis, (now) => exitOf(steps[times.push(now - start) - 1]!))
      const exit = yield* settle(Effect.retry(call, Policy.toSchedule(policy))).pipe(Random.withSeed(seed))
      expect(exit).toEqual(ours.exit)
      expect(times).toEqual(ours.times.map((time) => expect.closeTo(time, 3)))
    }),
  seeded
)
