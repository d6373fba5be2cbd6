import { expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit, Schedule } from "effect"
import { bad, play, script, tagsOf } from "../support/scenario.ts"

const hedged = (options: Policy.Options = {}, max?: number) =>
  Policy.make({ attempts: 9, backoff: Backoff.constant(1000), retryOn: (error) => error !== "fatal", ...options }).pipe(
    Policy.hedge({ after: 100, max })
  )
const gives = (value: string, millis: number) => Effect.delay(Effect.succeed(value), millis)
const fails = (error: string, millis: number) => Effect.delay(Effect.fail(error), millis)

it.effect("a quick attempt gets no copy", () =>
  Effect.map(play(gives("first", 99), hedged()), (run) =>
    expect(run).toMatchObject({ calls: 1, exit: Exit.succeed("first") })
  )
)

it.effect("the first result wins, and the loser's finalizer has run by then", () =>
  Effect.gen(function* () {
    const order: Array<string> = []
    const loser = Effect.ensuring(
      Effect.never,
      Effect.delay(
        Effect.sync(() => order.push("finalizer")),
        5
      )
    )
    const run = yield* play(script(loser, gives("copy", 10)), hedged({ monitor: ({ _tag }) => order.push(_tag) }))
    expect(run).toMatchObject({ times: [0, 100], exit: Exit.succeed("copy"), events: [{ attempts: 2 }] })
    expect(order).toEqual(["finalizer", "Succeeded"])
  })
)

it.effect("the first attempt can still win, and at most max copies run beside it", () =>
  Effect.gen(function* () {
    const call = () => script(gives("first", 900), Effect.never)
    expect(yield* play(call(), hedged())).toMatchObject({ times: [0, 100], exit: Exit.succeed("first") })
    expect((yield* play(call(), hedged({}, 3))).times).toEqual([0, 100, 200, 300])
  })
)

it.effect("a fatal error wins", () =>
  Effect.map(play(script(Effect.never, fails("fatal", 10)), hedged()), (run) =>
    expect(run).toMatchObject({ endedAt: 110, ending: "Fatal", exit: Exit.fail("fatal") })
  )
)

it.effect("a failed or rejected copy makes room for another, after a fresh silence", () =>
  Effect.gen(function* () {
    const call = script(Effect.never, fails("down", 30), gives("stale", 0), gives("fresh", 0))
    const run = yield* play(call, hedged({ retryOnResult: (result) => result === "stale" }))
    expect(run).toMatchObject({ times: [0, 100, 230, 330], exit: Exit.succeed("fresh"), waits: [] })
  })
)

it.effect("when all have failed, the ordinary decision follows, on the last failure", () =>
  Effect.gen(function* () {
    const call = script(fails("slow", 150), fails("quick", 10), gives("ok", 0))
    const run = yield* play(call, hedged({ backoff: Backoff.linear(1000) }))
    expect(run.times).toEqual([0, 100, 2150])
    expect(run.events).toMatchObject([
      { attempts: 2, outcome: Exit.fail("slow") },
      { _tag: "Succeeded", attempts: 3 }
    ])
  })
)

it.effect("copies that end together are all judged", () =>
  Effect.map(play(script(fails("down", 200), gives("ok", 100)), hedged()), (run) =>
    expect(run).toMatchObject({ calls: 2, exit: Exit.succeed("ok") })
  )
)

const slowFailure = fails("down", 500)
const oneRetry = () => Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1 })

it.effect.each([
  ["termination", () => play(slowFailure, hedged({ attempts: 2 }, 5))],
  ["schedule", () => play(slowFailure, Policy.extend(hedged({}, 5), { schedule: Schedule.recurs(1) }))],
  ["budget", () => play(slowFailure, Policy.budget(hedged({}, 5), oneRetry()))],
  ["total", () => Retry.limitTotal(play(slowFailure, hedged({}, 5)), 1)]
] as const)("the %s counts a copy, and the run does not wait for one that cannot start", ([ending, start]) =>
  Effect.map(start(), (run) => expect(run).toMatchObject({ times: [0, 100], endedAt: 600, ending }))
)

it.effect("each copy has its own number and its own timeout", () =>
  Effect.gen(function* () {
    const numbers: Array<number> = []
    const call = Effect.onInterrupt(Effect.never, () => Effect.map(Retry.attempt, ({ number }) => numbers.push(number)))
    const run = yield* play(call, Policy.attemptTimeout(hedged({ attempts: 2 }), 250))
    expect([numbers, run.endedAt, tagsOf(run.events)]).toEqual([[1, 2], 350, ["Exhausted"]])
  })
)

it.effect("a broken classifier is a defect that keeps the failure, and stops the other copies", () =>
  Effect.gen(function* () {
    const run = yield* play(script(Effect.never, fails("judged", 1)), hedged({ retryOn: () => JSON.parse("{") }))
    expect(run).toMatchObject({ ending: "Fatal", exit: { cause: { reasons: [{ _tag: "Die" }, { error: "judged" }] } } })
  })
)

it.effect("a losing Promise is aborted, and the winner is not", () =>
  Effect.gen(function* () {
    const signals: Array<AbortSignal> = []
    const call = ({ signal }: Retry.PromiseAttempt) =>
      signals.push(signal) === 1 ? new Promise(() => {}) : Promise.resolve("copy")
    const { exit } = yield* TestRetry.trace(
      Effect.flatMap(Effect.context(), (context) => Effect.promise(() => Retry.promise(call, hedged(), { context })))
    )
    expect([exit, signals.map((signal) => signal.aborted)]).toEqual([Exit.succeed("copy"), [true, false]])
  })
)

it("refuses bad options", () => {
  expect(() => Policy.hedge(bad({}))).toThrow("after must be a finite duration")
  expect(() => Policy.hedge({ after: 1, max: 0 })).toThrow("max must be a whole number of at least 1")
  expect(() => Policy.hedge(bad({ after: 1, delay: 1 }))).toThrow(
    'Policy.hedge has no option "delay"; its options are after, max'
  )
})
