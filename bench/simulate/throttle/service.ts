// Plays a server on the Effect clock.
import { Data, Effect, Random } from "effect"
import { stopwatch } from "../world.ts"
import type { Server } from "./servers.ts"

/** A 429. `retryAfter` is in milliseconds. */
export class Refused extends Data.TaggedError("Refused")<{
  readonly status: 429
  readonly retryAfter: number | undefined
}> {}

/** One call to a service. */
export type Call = Effect.Effect<void, Refused>

/** Starts a server. `refusing` is a call to it, and `queueing` is a call that waits there until the limit allows it. */
export const serve = (server: Server) =>
  Effect.gen(function* () {
    const now = yield* stopwatch
    const random = yield* Random.Random
    const limit = server.limit()
    const counts = { accepted: 0, refused: 0 }
    const around = (mean: number): number => mean * (0.5 + random.nextDoubleUnsafe())
    const oneWay = (): number => around(15)
    const overNetwork = (answer: () => Call): Call =>
      Effect.suspend(() => Effect.delay(Effect.suspend(answer), oneWay()))

    const accept = (at: number): Call => {
      const duration = around(server.latency)
      limit.take(at, duration)
      counts.accepted++
      return Effect.sleep(at - now() + duration + oneWay())
    }

    const refusing = overNetwork(() => {
      const isStray = random.nextDoubleUnsafe() < (server.stray ?? 0)
      const wait = isStray ? 1 : limit.untilFree(now())
      if (wait === 0) return accept(now())
      limit.charge?.()
      counts.refused++
      const retryAfter = server.retryAfter ? Math.ceil(wait / 1000) * 1000 : undefined
      return Effect.delay(Effect.fail(new Refused({ status: 429, retryAfter })), oneWay())
    })

    let lastStart = 0
    const queueing = overNetwork(() => {
      lastStart = Math.max(lastStart, now())
      while (limit.untilFree(lastStart) > 0) lastStart += limit.untilFree(lastStart)
      return accept(lastStart)
    })

    return { counts, queueing, refusing }
  })
