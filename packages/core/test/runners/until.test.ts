import { expect, it } from "@effect/vitest"
import { Classifier, NotReadyError, Policy, Retry } from "@reprise/core"
import { Effect, Exit, Option, Schedule } from "effect"
import { bad, Down, errorOf, failing, script, settle } from "../support/scenario.ts"

const counting = () => script(Effect.succeed(1), Effect.succeed(2), Effect.succeed(3), Effect.succeed(4))

it.effect("polls through errors until the result passes", () =>
  Effect.gen(function* () {
    const status = script(Effect.succeedNone, failing, Effect.succeedSome("done"))
    expect(yield* settle(status.pipe(Retry.until(Option.isSome)))).toEqual(Exit.succeed(Option.some("done")))
  })
)

it.effect("fails with the last result, whoever gives up on it", () =>
  Effect.gen(function* () {
    for (const [policy, last] of [
      [{}, 3],
      [{ beforeRetry: () => false }, 1],
      [{ retryOnResult: Classifier.when((n) => n === 2, "stop") }, 2],
      [Policy.deadline(Policy.make(), 1), 1]
    ] as const) {
      const error = errorOf(yield* settle(Retry.until(counting(), () => false, policy)))
      expect(error).toBeInstanceOf(NotReadyError)
      expect(error).toMatchObject({ last })
    }
  })
)

it.effect("fails with the last error, if that came last", () =>
  Effect.gen(function* () {
    expect(errorOf(yield* settle(Retry.until(script(Effect.succeed(0), failing), Boolean)))).toBeInstanceOf(Down)
  })
)

it.effect("needs the consent of the policy's retryOnResult too", () =>
  Effect.gen(function* () {
    const run = Retry.until(counting(), (n) => n > 1, { retryOnResult: (n) => n === 2 })
    expect(yield* settle(run)).toEqual(Exit.succeed(3))
  })
)

it.effect("lets a bare Schedule drive the polling, and gives it both results and errors", () =>
  Effect.gen(function* () {
    const inputs: Array<unknown> = []
    const schedule = Schedule.spaced(100).pipe(Schedule.tap(({ input }) => Effect.sync(() => inputs.push(input))))
    const status = script(Effect.succeed(1), Effect.fail("down"), Effect.succeed(2), Effect.succeed(3))
    const exit = yield* settle(Retry.until(status, (n) => n === 3, schedule))
    expect([exit, inputs]).toEqual([Exit.succeed(3), [1, "down", 2]])
  })
)

it.effect("does not take a Promise or an Effect for a yes", () =>
  Effect.gen(function* () {
    for (const answer of [Promise.resolve(false), Effect.succeed(false)]) {
      const exit = yield* settle(Retry.until(counting(), () => bad(answer) as boolean))
      expect(String(errorOf(exit))).toContain("the answer of Retry.until's test must be a boolean")
    }
    expect(() => Retry.until(bad({ attempts: 2 }))).toThrow("the test of Retry.until must be a function")
  })
)
