import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Arbitrary, Clock, Effect, Exit } from "effect"
import { TestClock } from "effect/testing"
import { int, seeded } from "../support/arbitrary.ts"
import { bad, failing, play, settle } from "../support/scenario.ts"

const eager = Policy.make({ attempts: Infinity, backoff: Backoff.constant(0) })

/** Starts a run that takes every retry it can get, and counts them. */
const drain = (budget: Budget.Budget) =>
  Effect.map(Retry.report(failing, Policy.budget(eager, budget)), ({ attempts }) => attempts - 1)

const succeed = (budget: Budget.Budget, runs: number) =>
  Effect.replicateEffect(Retry.run(Effect.void, Policy.budget(eager, budget)), runs)

describe("a budget", () => {
  it.effect("holds 10,000 runs against a dead dependency to 12,000 calls, where no budget makes 50,000", () =>
    Effect.gen(function* () {
      const callsUnder = (policy: Policy.Policy) =>
        Effect.gen(function* () {
          let calls = 0
          const run = Effect.ignore(
            Retry.run(
              Effect.failSync(() => calls++),
              policy
            )
          )
          yield* Effect.forkChild(Effect.all(Effect.replicate(run, 10_000), { concurrency: 500 }))
          yield* TestClock.adjust("1 hour")
          return calls
        })
      const policy = Policy.make({ attempts: 5, backoff: Backoff.constant("1 second") })
      expect(yield* callsUnder(policy)).toBe(50_000)
      const calls = yield* callsUnder(Policy.budget(policy, yield* Budget.make({ ratio: 0.2, minPerSecond: 0 })))
      expect(calls).toBeLessThanOrEqual(12_000)
      expect(calls).toBeGreaterThan(11_900)
    })
  )

  it.effect("by default allows 100 retries in 10 seconds, and one for each five runs", () =>
    Effect.gen(function* () {
      const budget = yield* Budget.make()
      yield* succeed(budget, 49)
      expect(yield* drain(budget)).toBe(110)
    })
  )

  it.effect("loses no retry to rounding", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0.29, minPerSecond: 0 })
      yield* succeed(budget, 99)
      expect(yield* drain(budget)).toBe(29)
    })
  )

  it.effect("recovers a window after it was drained, and forgets old runs", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0.01, minPerSecond: 1, window: "5 seconds" })
      yield* succeed(budget, 200)
      expect(yield* drain(budget)).toBe(7)
      yield* TestClock.adjust(4999)
      expect(yield* drain(budget)).toBe(0)
      yield* TestClock.adjust(1)
      expect(yield* drain(budget)).toBe(5)
    })
  )

  it.effect("remembers a retry for a whole window after the runs that earned it", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0.01, minPerSecond: 1 })
      yield* succeed(budget, 200)
      yield* TestClock.adjust(500)
      expect(yield* drain(budget)).toBe(12)
      yield* TestClock.adjust(9600)
      yield* succeed(budget, 299)
      expect(yield* drain(budget)).toBe(1)
    })
  )

  it.effect("refuses at once, with the real error, and never refuses a first attempt", () =>
    Effect.gen(function* () {
      const policy = Policy.budget(Policy.make(), Budget.makeUnsafe({ ratio: 0, minPerSecond: 0 }))
      expect(yield* play(Effect.fail("real"), policy)).toMatchObject({
        calls: 1,
        endedAt: 0,
        ending: "budget",
        exit: Exit.fail("real")
      })
      expect(Retry.sync(() => "ok", policy)).toBe("ok")
      expect(String(policy)).toContain("; budget 0 a run + 0/s over 10s")
    })
  )

  it.effect("is asked last, so a refusal by another spends nothing", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1 })
      const policy = Policy.make({ backoff: Backoff.constant(100) }).pipe(Policy.budget(budget), Policy.deadline(50))
      const endings = yield* Effect.all([
        play(failing, Policy.extend(policy, { termination: Termination.always })),
        play(failing, policy),
        play(failing, Policy.deadline(policy, 500))
      ]).pipe(Retry.limitTotal(0))
      expect(endings.map((run) => run.ending)).toEqual(["termination", "deadline", "total"])
      expect(yield* drain(budget)).toBe(1)
    })
  )

  it.effect("starts afresh on a clock that is behind, as in the next test", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0, minPerSecond: 1 })
      yield* TestRetry.trace(Effect.delay(drain(budget), "1 day"))
      expect(yield* drain(budget)).toBe(10)
    })
  )

  it.effect.prop(
    "never allows more than its terms, over the window before any retry",
    [int(0, 50), int(0, 3), Arbitrary.array(Arbitrary.all([int(0, 400), int(0, 20)]), { minLength: 5, maxLength: 20 })],
    ([percent, minPerSecond, bursts]) =>
      Effect.gen(function* () {
        const budget = Budget.makeUnsafe({ ratio: percent / 100, minPerSecond, window: 1000 })
        const history: Array<{ at: number; runs: number; retries: number }> = []
        for (const [pause, runs] of bursts) {
          yield* TestClock.adjust(pause)
          yield* succeed(budget, runs)
          const now = yield* Clock.currentTimeMillis
          const retries = yield* drain(budget)
          history.push({ at: now, runs: runs + 1, retries })
          const sum = (key: "runs" | "retries") =>
            history.filter(({ at }) => at > now - 1000).reduce((total, entry) => total + entry[key], 0)
          if (retries > 0) expect(sum("retries")).toBeLessThanOrEqual(minPerSecond + (percent * sum("runs")) / 100)
        }
      }),
    { arbitrary: { ...seeded.arbitrary, runs: 50 } }
  )

  it.each<[string, () => unknown]>([
    ["ratio must be a finite number of at least 0, but got -1", () => Budget.make({ ratio: -1 })],
    ["minPerSecond must be a finite number", () => Budget.makeUnsafe({ minPerSecond: NaN })],
    ["window must be a duration from 1 millisecond to 1 year", () => Budget.make({ window: 0 })],
    ["window must be a duration from 1 millisecond to 1 year", () => Budget.make({ window: Infinity })],
    ['Budget.make has no option "percent"', () => Budget.make(bad({ percent: 20 }))],
    [
      "budget must be a Budget, from Budget.makeUnsafe or `yield* Budget.make`",
      () => Policy.budget(bad(Budget.make()))
    ],
    ["budget must be a Budget", () => Policy.budget(bad(undefined))],
    ["the retries of Retry.limitTotal must be a whole number of at least 0", () => Retry.limitTotal(-1)]
  ])("refuses when built: %s", (message, build) => expect(build).toThrow(message))
})

describe("limitTotal", () => {
  const retries = Effect.map(Retry.report(failing, { attempts: 9 }), ({ attempts }) => attempts - 1)

  it.effect("is shared by fibers, and is fresh for each run", () =>
    Effect.gen(function* () {
      const three = Effect.all([retries, retries, retries], { concurrency: 3 }).pipe(
        Effect.map(([a, b, c]) => a + b + c),
        Retry.limitTotal(7)
      )
      expect(yield* settle(Effect.all([three, three]))).toEqual(Exit.succeed([7, 7]))
    })
  )

  it.effect("nests, and both limits count", () =>
    Effect.gen(function* () {
      const inOrder = Effect.all([Retry.limitTotal(retries, 2), Retry.limitTotal(retries, 6), retries])
      expect(yield* settle(Retry.limitTotal(inOrder, 5))).toEqual(Exit.succeed([2, 3, 0]))
    })
  )

  it.effect("does not count a retry that a budget refused", () =>
    Effect.gen(function* () {
      const refused = drain(Budget.makeUnsafe({ ratio: 0, minPerSecond: 0 }))
      const exit = yield* settle(Effect.all([refused, retries]).pipe(Retry.limitTotal(3), Retry.limitTotal(3)))
      expect(exit).toEqual(Exit.succeed([0, 3]))
    })
  )
})
