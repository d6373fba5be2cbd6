import { expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect } from "effect"

/** As on a real clock, a little time passes between two readings. */
const ticking = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.clockWith((clock) => {
    let drift = 0n
    const monotonicTimeNanosUnsafe = () => clock.monotonicTimeNanosUnsafe() + (drift += 100_000n)
    return Effect.provideService(effect, Clock.Clock, Object.assign(Object.create(clock), { monotonicTimeNanosUnsafe }))
  })

it.effect("a queued retry is served even if its permit comes free between two readings of the clock", () =>
  Effect.gen(function* () {
    for (let backoff = 195; backoff < 200; backoff += 0.05) {
      const budget = Budget.makeUnsafe({ ratio: 0, minPerSecond: 5, window: 200, wait: "1 minute" })
      const failing = (wait: number) =>
        Retry.report(
          Effect.fail("down"),
          Policy.budget(Policy.make({ attempts: 2, backoff: Backoff.constant(wait) }), budget)
        )
      const { exit } = yield* TestRetry.trace(ticking(Effect.andThen(failing(0), failing(backoff))))
      expect((yield* exit).elapsed).toBeLessThan(1000)
    }
  })
)
