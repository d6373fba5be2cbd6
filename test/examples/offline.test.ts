import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch } from "effect"
import { TestClock } from "effect/testing"
import { whenOnline } from "../../examples/offline.ts"
import { node } from "../support.ts"

it.effect("makes no call while offline, before the first attempt or after a failure", () =>
  Effect.gen(function* () {
    const online = yield* Latch.make(false)
    let calls = 0
    const request = Effect.suspend(() =>
      ++calls === 1 ? Effect.andThen(online.close, Effect.fail({ code: "ECONNRESET" })) : Effect.succeed("sent")
    )
    const fiber = yield* Effect.forkChild(whenOnline(request, online))
    for (const callsSoFar of [0, 1]) {
      yield* TestClock.adjust("1 hour")
      expect(calls).toBe(callsSoFar)
      yield* online.open
    }
    yield* TestClock.adjust("1 second")
    expect(yield* Fiber.join(fiber)).toBe("sent")
    expect(calls).toBe(2)
  })
)

it.effect("lets a timeout end the wait", () =>
  Effect.gen(function* () {
    const online = yield* Latch.make(true)
    const request = Effect.andThen(online.close, Effect.fail({ code: "ECONNRESET" }))
    const fiber = yield* whenOnline(request, online).pipe(Effect.timeout("1 minute"), Effect.flip, Effect.forkChild)
    yield* TestClock.adjust("1 minute")
    expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "TimeoutError" })
  })
)

it("runs as a program", () => {
  expect(node(["examples/offline.ts"]).output).toMatch(/^back online\nsent$/m)
})
