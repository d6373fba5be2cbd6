import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit } from "effect"
import { firstAnswer } from "../../examples/fallback.ts"
import { node } from "../support.ts"

const providers = {
  busy: Effect.fail({ status: 503 }),
  badKey: Effect.fail({ status: 401 }),
  silent: Effect.never,
  good: Effect.succeed("answer")
}

it.effect.each([
  { order: ["good", "busy"], calls: "good", ends: Exit.succeed("answer") },
  {
    order: ["busy", "silent", "badKey", "good"],
    calls: "busy busy silent silent badKey good",
    ends: Exit.succeed("answer")
  },
  { order: ["badKey", "busy"], calls: "badKey busy busy", ends: Exit.fail({ status: 503 }) }
] as const)("calls $calls", ({ order, calls, ends }) =>
  Effect.gen(function* () {
    const called: Array<string> = []
    const counted = order.map((name) =>
      Effect.suspend((): Effect.Effect<string, { status: number }> => {
        called.push(name)
        return providers[name]
      })
    )
    const { exit } = yield* TestRetry.trace(firstAnswer(counted))
    expect(exit).toEqual(ends)
    expect(called.join(" ")).toBe(calls)
  })
)

it("runs as a program", () => {
  expect(node(["examples/fallback.ts"]).output).toMatch(/^the second provider's answer$/m)
})
