// The model of "Exponential Backoff And Jitter" (AWS Architecture Blog, 2015). Clients start together, read one version,
// and write it back. A stale write fails and backs off.
import { Backoff, Jitter, Retry } from "@reprise/core"
import { Effect } from "effect"
import { normal, simulate, stopwatch } from "./world.ts"

const exponential = Backoff.exponential(10).pipe(Backoff.capped(2000))

/** Each backoff, with the means that AWS's simulator gives for 100 clients. */
export const strategies = [
  { name: "no backoff", backoff: Backoff.constant(0), aws: { writes: 2422, time: 2028 } },
  { name: "exponential", backoff: exponential, aws: { writes: 1850, time: 63_336 } },
  { name: "equal jitter", backoff: Jitter.equal(exponential), aws: { writes: 812, time: 6609 } },
  { name: "full jitter", backoff: Jitter.full(exponential), aws: { writes: 796, time: 4921 } },
  { name: "decorrelated", backoff: Backoff.decorrelated(5, 2000), aws: { writes: 999, time: 4654 } }
]

const message = Effect.flatMap(normal(10, 2), (millis) => Effect.sleep(Math.abs(millis)))

/** A request, what the server does with it, and the reply. */
const roundTrip = <A>(serve: () => A): Effect.Effect<A> => message.pipe(Effect.map(serve), Effect.tap(message))

const trial = (backoff: Backoff.Backoff, clients: number) =>
  Effect.gen(function* () {
    const elapsed = yield* stopwatch
    let [version, writes] = [0, 0]
    const write = (read: number): boolean => {
      writes++
      if (read !== version) return false
      version++
      return true
    }
    const update = Effect.flatMap(
      roundTrip(() => version),
      (read) => roundTrip(() => write(read))
    )
    const client = Retry.run(update, { attempts: Infinity, backoff, retryOnResult: (written) => !written })
    yield* Effect.replicateEffect(client, clients, { concurrency: "unbounded" })
    return { writes, time: elapsed() }
  })

/** The mean number of writes, and of milliseconds until the last client is done. */
export const contention = async (backoff: Backoff.Backoff, clients: number, trials: number) => {
  const mean = { writes: 0, time: 0 }
  for (let seed = 1; seed <= trials; seed++) {
    const { time, writes } = await simulate(seed, trial(backoff, clients))
    mean.writes += writes / trials
    mean.time += time / trials
  }
  return mean
}
