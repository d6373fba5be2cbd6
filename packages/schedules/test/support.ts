import { Duration, Effect, Pull, Random, Schedule } from "effect"

/** A `Random` whose every draw is `value`. */
export const drawing = (value: number) =>
  Effect.provideService(Random.Random, { nextDoubleUnsafe: () => value, nextIntUnsafe: () => 0 })

/** A schedule's waits, through Effect's own stepping, for a number of failures or for the given ones. */
export const waitsOf = <E, R>(schedule: Schedule.Schedule<unknown, unknown, E, R>, failures: number | Array<unknown>) =>
  Effect.gen(function* () {
    const step = yield* Schedule.toStep(schedule)
    const waits: Array<number> = []
    let now = 0
    for (const failure of typeof failures === "number" ? Array.from({ length: failures }) : failures) {
      const next = yield* Pull.catchDone(step(now, failure), () => Effect.undefined)
      if (next === undefined) break
      waits.push(Duration.toMillis(next[1]))
      now += Duration.toMillis(next[1])
    }
    return waits
  })
