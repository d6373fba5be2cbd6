// What the engine assumes of Effect's fibers and Layers, beyond their public types.
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch, Layer } from "effect"
import { isBeingInterrupted, isUninterruptible, uninterruptedFiber } from "../../src/internal/writes/interruption.ts"

const changed = (what: string, file: string) => `Effect has changed ${what}. Update ${file}.`

it.effect("a fiber shows an interruption that it is holding back", () =>
  Effect.gen(function* () {
    const message = changed("the fiber's `_interruptedCause`", "writes/interruption.ts")
    const latch = Latch.makeUnsafe()
    const region = Effect.uninterruptible(Effect.map(latch.await, () => void (seenInside = uninterruptedFiber())))
    let seenInside: unknown = "not run"
    const fiber = yield* Effect.forkChild(region, { startImmediately: true })
    expect(isBeingInterrupted(fiber), message).toBe(false)
    fiber.interruptUnsafe()
    expect(isBeingInterrupted(fiber), message).toBe(true)
    yield* Effect.andThen(latch.open, Fiber.await(fiber))
    expect(seenInside, message).toBeUndefined()
  })
)

it("without that field, a write counts as cut short", () => {
  expect(isBeingInterrupted({ pollUnsafe: () => undefined } as never)).toBe(true)
})

it.effect("a fiber shows whether it is interruptible", () =>
  Effect.gen(function* () {
    const seen = yield* Effect.all([
      Effect.sync(isUninterruptible),
      Effect.uninterruptible(Effect.sync(isUninterruptible))
    ])
    expect(seen, changed("the fiber's `interruptible`", "writes/interruption.ts")).toEqual([false, true])
  })
)

it.effect("a Layer is built through a memo map's own getOrElseMemoize", () =>
  Effect.gen(function* () {
    const real = Layer.makeMemoMapUnsafe()
    let builds = 0
    const getOrElseMemoize: Layer.MemoMap["getOrElseMemoize"] = (...args) => (builds++, real.getOrElseMemoize(...args))
    const view = Object.assign(Layer.makeMemoMapUnsafe(), { getOrElseMemoize })
    yield* Layer.buildWithMemoMap(Layer.effectDiscard(Effect.void), view, yield* Effect.scope)
    expect(builds, changed("how Layers use their memo map", "runners/memoMap.ts")).toBe(1)
  })
)

it("a fiber is resumed in its own async context", async () => {
  const { AsyncLocalStorage } = await import("node:async_hooks")
  const [storage, latch] = [new AsyncLocalStorage<string>(), Latch.makeUnsafe()]
  const seen = storage.run("own", () => Effect.runPromise(Effect.map(latch.await, () => storage.getStore())))
  storage.run("waker", () => latch.openUnsafe())
  expect(await seen, changed("how fibers keep their async context", "Retry.within")).toBe("own")
})
