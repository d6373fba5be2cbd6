// The patterns of traffic. Each starts its runs, and gives the time that it is judged by, in milliseconds.
import { Effect, Fiber, Random } from "effect"
import { arrivals, stopwatch } from "../world.ts"

/** `run` makes one run from the given caller, and gives its time. `limit` is the server's, in calls a second. */
export type Workload = (run: (caller: number) => Effect.Effect<number>, limit: number) => Effect.Effect<number>

const RUNS = 2000
const SECONDS = 120
const BURST_EVERY = 20

const range = (length: number): Array<number> => Array.from({ length }, (_, index) => index)

const mean = (values: Array<number>): number => values.reduce((sum, value) => sum + value, 0) / values.length

/** Runs from each caller in turn. */
const inTurn = (run: (caller: number) => Effect.Effect<number>): Effect.Effect<number> => {
  let caller = 0
  return Effect.suspend(() => run(caller++))
}

const workers =
  (count: number): Workload =>
  (run) =>
    Effect.gen(function* () {
      const now = yield* stopwatch
      let left = RUNS
      const work = Effect.fnUntraced(function* (caller: number) {
        while (left-- > 0) yield* run(caller)
      })
      yield* Effect.forEach(range(count), work, { concurrency: count })
      return now()
    })

const steady: Workload = (run, limit) =>
  Effect.map(arrivals(Math.round(0.5 * limit * SECONDS), 0.5 * limit, inTurn(run)), mean)

const bursts: Workload = (run, limit) =>
  Effect.gen(function* () {
    const next = inTurn(run)
    const worths = yield* Effect.replicateEffect(Random.nextBetween(5, 20), SECONDS / BURST_EVERY)
    const burst = (worth: number, index: number) =>
      Effect.replicateEffect(next, Math.round(worth * limit), { concurrency: "unbounded" }).pipe(
        Effect.delay(index * BURST_EVERY * 1000)
      )
    const sudden = yield* Effect.forkChild(Effect.forEach(worths, burst, { concurrency: "unbounded" }))
    const background = yield* arrivals(Math.round(0.3 * limit * SECONDS), 0.3 * limit, next)
    return mean([background, ...(yield* Fiber.join(sudden))].flat())
  })

/** The first two give the finishing time, and the others the mean time of a run. */
export const workloads = { "at once": workers(RUNS), "50 workers": workers(50), steady, bursts }
