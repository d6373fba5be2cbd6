// Faults that other retry libraries have shipped. Those of waits are with the schedules, and those of HTTP with HTTP.
import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, type Event, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { Effect, Exit, Predicate, Stream } from "effect"
import { bad, errorOf, failing, play, script, settle, tagsOf } from "../support/scenario.ts"

it.effect("attempts: 1 is one call, and Infinity is no limit", () =>
  Effect.gen(function* () {
    expect(yield* play(failing, { attempts: 1 })).toMatchObject({ calls: 1, waits: [] })
    const late = Effect.flatMap(Retry.attempt, ({ number }) => (number < 2000 ? failing : Effect.void))
    expect(yield* play(late, { attempts: Infinity })).toMatchObject({ calls: 2000, ending: "Succeeded" })
  })
)

it.each([
  [0, RangeError, "0"],
  [-1, RangeError, "-1"],
  [2.5, RangeError, "2.5"],
  [NaN, RangeError, "NaN"],
  ["3", TypeError, '"3"']
])("attempts: %j is refused when built", (attempts, Kind, shown) => {
  const error = new Kind(`attempts must be a whole number of at least 1, or Infinity, but got ${shown}`)
  expect(() => Policy.make({ attempts: bad(attempts) })).toThrow(error)
  expect(() => Retry.run({ attempts: bad(attempts) })).toThrow(error)
})

it("retries: 3 is refused by name", () => {
  expect(() => Retry.run(failing, bad({ retries: 3 }))).toThrow(
    /has no option "retries"; its options are name, attempts/
  )
})

it.effect("attempts: undefined is the default of 3", () =>
  Effect.map(play(failing, { attempts: undefined }), ({ calls }) => expect(calls).toBe(3))
)

it.effect("there is no wait after the last attempt", () =>
  Effect.map(play(failing, { attempts: 2, backoff: Backoff.constant("10 seconds") }), ({ endedAt }) =>
    expect(endedAt).toBe(10_000)
  )
)

it.effect("an own backoff function does not lift the limit", () =>
  Effect.map(play(failing, { attempts: 3, backoff: Backoff.fromFunction(() => 1) }), ({ calls }) =>
    expect(calls).toBe(3)
  )
)

const termination = Termination.elapsed("10 seconds")

it.effect("no wait begins that would pass the time limit", () =>
  Effect.map(play(failing, { termination, backoff: Backoff.exponential("1 second") }), (run) =>
    expect(run).toMatchObject({ calls: 4, endedAt: 7000 })
  )
)

it.effect("the first call counts toward the time limit", () =>
  Effect.gen(function* () {
    const slow = Effect.delay(failing, "8 seconds")
    const backoff = Backoff.constant("1 second")
    expect((yield* play(slow, { termination, backoff })).calls).toBe(2)
    expect((yield* play(slow, { schedule: Termination.limit(backoff, termination) })).calls).toBe(2)
  })
)

it.effect("a call that outlasts the time limit gives its own error", () =>
  Effect.map(play(Effect.delay(Effect.fail("own"), 20), { termination: Termination.elapsed(10) }), ({ exit }) =>
    expect(errorOf(exit)).toBe("own")
  )
)

it.effect("two runs of one policy at once each see their own waits", () =>
  Effect.gen(function* () {
    const report = Retry.report(failing, Policy.make({ attempts: 4, backoff: Backoff.exponential(100) }))
    const exit = yield* settle(Effect.all([report, Effect.delay(report, 150)], { concurrency: 2 }))
    expect(exit).toMatchObject({ value: [{ elapsed: 700 }, { elapsed: 700 }] })
  })
)

it.effect("three nested policies of 3 attempts make 5 calls under limitTotal(4), not 27", () =>
  Effect.gen(function* () {
    let calls = 0
    const nested = Effect.failSync(() => calls++).pipe(Retry.run(), Retry.run(), Retry.run())
    yield* settle(Retry.limitTotal(nested, 4))
    expect(calls).toBe(5)
  })
)

it.effect("a stream that gives one element and fails ends after 3 subscriptions", () =>
  Effect.gen(function* () {
    const seen: Array<number> = []
    const flaky = Stream.concat(Stream.make(1), Stream.fail("no")).pipe(Retry.stream({ attempts: 3 }))
    expect(yield* settle(Stream.runForEach(flaky, (n) => Effect.sync(() => seen.push(n))))).toEqual(Exit.fail("no"))
    expect(seen).toEqual([1, 1, 1])
  })
)

it.effect('"retry all but X" does not retry a cancellation', () =>
  Effect.gen(function* () {
    const events: Array<Event.Event> = []
    const retryOn = Predicate.not(Classifier.tags("X"))
    yield* settle(Retry.run(Effect.never, { retryOn, monitor: (event) => events.push(event) }).pipe(Effect.timeout(10)))
    expect(tagsOf(events)).toEqual(["Cancelled"])
  })
)

it.effect("a monitor that throws gives the same calls and result, and one warning", () =>
  Effect.gen(function* () {
    const run = yield* play(script(failing, Effect.succeed("ok")), {
      monitor: Monitor.on({ Retrying: () => JSON.parse("{") })
    })
    expect(run).toMatchObject({ calls: 2, exit: Exit.succeed("ok"), logs: [{ level: "Warn" }] })
  })
)
