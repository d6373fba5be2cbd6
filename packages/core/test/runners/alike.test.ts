// One suite, for the Effect, Promise and blocking runners alike.
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Monitor, Policy, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Cause, Effect, Exit, Schedule } from "effect"
import { runners } from "../support/runners.ts"
import { errorOf, logged, tagsOf } from "../support/scenario.ts"

const backoff = Backoff.linear(100)
const fails = () => Exit.fail("no")

describe.each(runners)("$name", ({ observe }) => {
  it.effect("retries until a success, and tells each attempt where it stands", () =>
    Effect.gen(function* () {
      const run = yield* observe(({ number }) => (number < 3 ? Exit.fail(number) : Exit.succeed("ok")), { backoff })
      expect(run.exit).toEqual(Exit.succeed("ok"))
      expect(run.attempts).toEqual([
        { number: 1, elapsed: 0, previous: undefined },
        { number: 2, elapsed: 100, previous: Exit.fail(1) },
        { number: 3, elapsed: 300, previous: Exit.fail(2) }
      ])
      expect(tagsOf(run.events)).toEqual(["Retrying", "Retrying", "Succeeded"])
    })
  )

  it.effect.each([["a string"], [undefined], [null], [0], [new Error("no")], [{ code: 1 }], [Cause.fail("x")]])(
    "retries %o, and gives it back as it was",
    ([thrown]) =>
      Effect.gen(function* () {
        const run = yield* observe(() => Exit.fail(thrown))
        expect(run.attempts).toHaveLength(3)
        expect(errorOf(run.exit)).toBe(thrown)
      })
  )

  it.effect("stops at a fatal error, which a fallback does not catch", () =>
    Effect.gen(function* () {
      const run = yield* observe(fails, { retryOn: () => false }, () => "fallback")
      expect([run.exit, tagsOf(run.events)]).toEqual([Exit.fail("no"), ["Fatal"]])
    })
  )

  it.effect("falls back on exhaustion", () =>
    Effect.map(
      observe(fails, {}, ({ reason }) => reason),
      ({ exit }) => expect(exit).toEqual(Exit.succeed("termination"))
    )
  )

  it.effect("returns the last rejected result", () =>
    Effect.gen(function* () {
      const run = yield* observe(({ number }) => Exit.succeed(number), { retryOnResult: () => true })
      expect(run.exit).toEqual(Exit.succeed(3))
    })
  )

  it.effect("keeps a time limit, and takes a bare Schedule", () =>
    Effect.gen(function* () {
      expect((yield* observe(fails, { backoff, termination: Termination.elapsed(1000) })).waits).toEqual([
        100, 200, 300
      ])
      expect((yield* observe(fails, Schedule.exponential(5).pipe(Schedule.upTo({ times: 3 })))).waits).toEqual([
        5, 10, 20
      ])
    })
  )

  it.effect("fails with what a broken classifier threw, and keeps the failure in the event", () =>
    Effect.gen(function* () {
      const run = yield* observe(fails, { retryOn: () => JSON.parse("{") })
      expect(Exit.isFailure(run.exit) && Cause.pretty(run.exit.cause)).toMatch(/^SyntaxError/)
      expect(run.events).toMatchObject([{ outcome: { cause: { reasons: [{ _tag: "Die" }, { error: "no" }] } } }])
    })
  )

  it.effect("uses the defaults and the logger of its context, and outlives a broken monitor", () =>
    Effect.gen(function* () {
      const monitor = Monitor.all([Monitor.on({ Exhausted: () => JSON.parse("{") }), Monitor.log()])
      const { result, logs } = yield* logged(Effect.provide(observe(fails), Policy.defaults({ attempts: 2, monitor })))
      expect(result.exit).toEqual(Exit.fail("no"))
      expect(logs.map((log) => log.level)).toEqual(["Info", "Warn", "Error"])
    })
  )

  it.effect("obeys noWaits and noRetries", () =>
    Effect.gen(function* () {
      expect((yield* Effect.provide(observe(fails), TestRetry.noWaits)).times).toEqual([0, 0, 0])
      expect((yield* Effect.provide(observe(fails), TestRetry.noRetries)).times).toEqual([0])
    })
  )
})
