import { expect, it } from "@effect/vitest"
import { Clock, Effect, Layer } from "effect"
import { PersistedQueue } from "effect/persistence"
import { TestClock } from "effect/testing"
import { makeEmails } from "../../examples/queue.ts"

it.effect("a persisted queue keeps the backoff's waits, and stops at its own limit", () =>
  Effect.gen(function* () {
    const emails = yield* makeEmails
    const times: Array<number> = []
    const fail = Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(times.push(now)))
    yield* emails.offer("hello")
    yield* emails.take(() => fail).pipe(Effect.ignore, Effect.forever, Effect.forkChild)
    yield* TestClock.adjust("10 minutes")

    expect(times).toHaveLength(5)
    for (const [index, longest] of [10_000, 20_000, 40_000, 60_000].entries()) {
      const wait = times[index + 1]! - times[index]!
      expect(wait).toBeGreaterThanOrEqual(longest / 2)
      expect(wait).toBeLessThanOrEqual(longest + 1)
    }
  }).pipe(Effect.provide(Layer.provide(PersistedQueue.layer, PersistedQueue.layerStoreMemory)))
)
