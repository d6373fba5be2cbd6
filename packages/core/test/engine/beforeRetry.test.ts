import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry, Termination } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Exit, Stream } from "effect"
import { runners } from "../support/runners.ts"
import { bad, Denied, errorOf, failing, play, settle } from "../support/scenario.ts"
import { serve, status } from "../support/server.ts"

const backoff = Backoff.constant(100)

describe.each(runners)("$name", ({ observe }) => {
  it.effect("is told of each retry that the limit allows, with the real values", () =>
    Effect.gen(function* () {
      const told: Array<Policy.Upcoming> = []
      yield* observe(({ number }) => (number === 1 ? Exit.fail("down") : Exit.succeed("pending")), {
        backoff,
        retryOnResult: () => true,
        beforeRetry: (upcoming) => told.push(upcoming)
      })
      expect(told).toEqual([
        { error: "down", result: undefined, attempts: 1, elapsed: 0, delay: 100 },
        { error: undefined, result: "pending", attempts: 2, elapsed: 100, delay: 100 }
      ])
    })
  )

  it.effect.each([false, Effect.succeed(false)])("ends the run with its failure on false", (answer) =>
    Effect.map(
      observe(() => Exit.fail("down"), { beforeRetry: () => answer }),
      (run) => expect(run).toMatchObject({ exit: Exit.fail("down"), events: [{ _tag: "Fatal" }] })
    )
  )
})

it.effect("awaits a Promise, and goes on after any answer but false", () =>
  Effect.gen(function* () {
    expect((yield* play(failing, { beforeRetry: async () => false })).calls).toBe(1)
    for (const answer of [0, "", null, undefined]) {
      expect((yield* play(failing, { beforeRetry: async () => answer })).calls).toBe(3)
    }
  })
)

it.effect("ends the run with its own failure", () =>
  Effect.gen(function* () {
    const run = yield* play(failing, { beforeRetry: () => Effect.fail(new Denied()) })
    expect([errorOf(run.exit), run.ending, run.calls]).toEqual([new Denied(), "Fatal", 1])
  })
)

it.effect("takes time that counts toward the limit, and is cut short by the deadline", () =>
  Effect.gen(function* () {
    const slow = Policy.make({ backoff, beforeRetry: () => Effect.sleep(500) })
    expect(yield* play(failing, Policy.extend(slow, { termination: Termination.elapsed(550) }))).toMatchObject({
      calls: 1,
      ending: "termination"
    })
    expect(yield* play(failing, Policy.deadline(slow, 200))).toMatchObject({ ending: "deadline", endedAt: 200 })
  })
)

it.effect("is asked before the budget, which a refusal leaves unspent", () =>
  Effect.gen(function* () {
    const one = Policy.budget(Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1 }))
    expect((yield* play(failing, one(Policy.make({ beforeRetry: () => false })))).ending).toBe("Fatal")
    let asked = 0
    expect(yield* play(failing, one(Policy.make({ beforeRetry: () => ++asked })))).toMatchObject({ calls: 2 })
    expect(asked).toBe(2)
  })
)

it.effect("serves a stream", () =>
  Effect.gen(function* () {
    const source = Stream.concat(Stream.make(1), Stream.fail("down"))
    const retried = Retry.stream(source, { attempts: 9, beforeRetry: ({ attempts }) => attempts < 2 })
    expect(yield* settle(Stream.runCollect(Stream.ignore(retried)))).toEqual(Exit.succeed([1, 1]))
  })
)

it.live("can decide by a response's body, which is not yet released", () =>
  Effect.gen(function* () {
    const server = yield* serve(status(503), status(500))
    const retrying = HttpRetry.fetch({
      beforeRetry: async ({ result }) => (await result?.clone().text()) === "body of 503"
    })
    expect(yield* Effect.promise(async () => (await retrying(server.url)).text())).toBe("body of 500")
    expect(server.requests).toHaveLength(2)
  })
)

it("must be a function", () => {
  expect(() => Policy.make({ beforeRetry: bad(Effect.void) })).toThrow("beforeRetry must be a function")
})
