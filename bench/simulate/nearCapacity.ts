// A server at 93% of its capacity stalls, and then works through its queue, even on calls whose callers have given up.
// `TestRetry.simulate` has no place for a circuit breaker, which wraps the call, so this plays the same server by itself.
import { Backoff, Budget, Jitter, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"
import { CircuitBreaker } from "effect/persistence"
import { arrivals, simulate, stopwatch } from "./world.ts"

const [CAPACITY, PER_SECOND, SECONDS] = [200, 186, 120]
const [STALLS, RESUMES, TIMEOUT] = [10_000, 15_000, 1000]

/** What protects the server. */
export const variants = ["no retries", "the adaptive budget", "the adaptive budget and a breaker"] as const

type Variant = (typeof variants)[number]

const backoff = Backoff.exponential("1 second").pipe(Backoff.capped("8 seconds"), Jitter.full)

const play = (variant: Variant) =>
  Effect.gen(function* () {
    const now = yield* stopwatch
    let [busyUntil, lateCalls, backAt] = [0, 0, Infinity]
    const call = Effect.suspend(() => {
      const canStartAt = now() >= STALLS ? Math.max(now(), RESUMES) : now()
      busyUntil = Math.max(busyUntil, canStartAt) + 1000 / CAPACITY
      if (busyUntil - now() > TIMEOUT) lateCalls++
      else if (now() >= RESUMES) backAt = Math.min(backAt, now())
      return Effect.sleep(busyUntil - now())
    })
    // The timeout is inside the breaker, which would otherwise see an interruption and not a failure.
    const timed = Effect.timeout(call, TIMEOUT)
    const breaker = yield* CircuitBreaker.make({ tripPolicy: CircuitBreaker.consecutive(5), openDuration: "5 seconds" })
    const attempt: Effect.Effect<void, unknown> =
      variant === "the adaptive budget and a breaker" ? breaker.execute(timed, { key: "server" }) : timed
    const policy = Policy.make({ attempts: variant === "no retries" ? 1 : 8, backoff })
    const run = Effect.isSuccess(Retry.run(attempt, Policy.budget(policy, Budget.adaptive())))
    const served = yield* arrivals(PER_SECOND * SECONDS, PER_SECOND, run)
    return { failed: served.filter((isServed) => !isServed).length, lateCalls, downFor: backAt - STALLS }
  }).pipe(Effect.scoped, Effect.provide(CircuitBreaker.layerStoreMemory()))

/** The failed runs, the calls that timed out, and the milliseconds until the server first answers in time again. */
export const nearCapacity = (variant: Variant) => simulate(1, play(variant))
