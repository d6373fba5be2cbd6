// A plain run begins only after its first failure. That must not show.
import { expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"

const settled = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.flatMap(Effect.forkChild(effect), (fiber) => Effect.andThen(TestClock.adjust("1 hour"), Fiber.await(fiber)))

it.effect("a deadline that fires during the first attempt still binds the run", () =>
  Effect.gen(function* () {
    let calls = 0
    const connect = Effect.suspend(() => (calls++, Effect.delay(Effect.fail("down"), 200)))
    const acquire = Effect.uninterruptible(Retry.run(connect, { attempts: 10 }))
    yield* settled(Retry.run(acquire, Policy.deadline(Policy.make(), 100)))
    expect(calls).toBe(1)
  })
)

it.effect("beforeRetry sees the attempt that failed", () =>
  Effect.gen(function* () {
    const seen: Array<number> = []
    const beforeRetry = () => Effect.map(Retry.attempt, ({ number }) => seen.push(number))
    yield* settled(Retry.run(Effect.fail("down"), { attempts: 4, backoff: Backoff.constant(1), beforeRetry }))
    expect(seen).toEqual([1, 2, 3])
  })
)
