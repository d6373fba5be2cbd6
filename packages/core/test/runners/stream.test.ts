import { expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect, Exit, Option, Random, Schedule, Stream } from "effect"
import { int, seeded } from "../support/arbitrary.ts"
import { bad, errorOf, tagsOf } from "../support/scenario.ts"

const policy = Policy.make({ backoff: Backoff.linear(100) })
const breaking = Stream.concat(Stream.make(1), Stream.fail("broken"))
const after = <A, E>(millis: number, stream: Stream.Stream<A, E>) =>
  Stream.unwrap(Effect.as(Effect.sleep(millis), stream))

const consume = <A, E>(stream: Stream.Stream<A, E>, pause = 0) =>
  Effect.suspend(() => {
    const seen: Array<A> = []
    const run = Stream.runForEach(stream, (element) =>
      Effect.andThen(
        Effect.sync(() => seen.push(element)),
        Effect.sleep(pause)
      )
    )
    return Effect.map(TestRetry.trace(run), (trace) => ({ ...trace, seen }))
  })

it.effect.prop(
  "a paged feed that breaks at random points delivers each element exactly once, in order",
  [int(0, 60), int(1, 7), int(0, 1000), int(0, 30)],
  ([length, pageSize, seed, pause]) =>
    Effect.gen(function* () {
      const all = Array.from({ length }, (_, index) => index)
      const from = (start: number): Stream.Stream<number, string> =>
        Stream.unwrap(
          Effect.gen(function* () {
            const page = all.slice(start, start + pageSize)
            const fate = yield* Random.next
            if (fate < 0.1) return Stream.never
            if (fate < 0.4)
              return Stream.concat(
                Stream.fromArray(page.slice(0, yield* Random.nextIntBetween(0, pageSize))),
                Stream.fail("broken")
              )
            return page.length === 0 ? Stream.empty : Stream.concat(Stream.fromArray(page), from(start + pageSize))
          })
        )
      const patient = Policy.make({ attempts: Infinity }).pipe(Policy.attemptTimeout(20))
      const feed = Retry.stream((last: Option.Option<number>) => from(Option.getOrElse(last, () => -1) + 1), patient)
      const { exit, seen, events } = yield* consume(feed, pause).pipe(Random.withSeed(seed))
      expect([exit, seen, events.at(-1)?._tag]).toEqual([Exit.void, all, "Succeeded"])
    }),
  seeded
)

it.effect("a failed subscription is released before the wait, and each run of the stream is fresh", () =>
  Effect.gen(function* () {
    const log: Array<string> = []
    const note = (text: string) => Effect.map(Clock.currentTimeMillis, (now) => log.push(`${text} ${now}`))
    const source = Stream.unwrap(
      Effect.as(
        Effect.acquireRelease(note("open"), () => note("close")),
        breaking
      )
    )
    const stream = Retry.stream(source, Policy.extend(policy, { attempts: 2, monitor: ({ _tag }) => note(_tag) }))
    const runs = [yield* consume(stream), yield* consume(stream)]
    const once = ["open 0", "close 0", "Retrying 0", "open 100", "close 100", "Exhausted 100"]
    expect(log).toEqual([...once, ...once])
    expect(runs[1]).toMatchObject({ exit: Exit.fail("broken"), seen: [1, 1] })
  })
)

it.effect("it pulls only on demand, and a consumer that stops early cancels the run", () =>
  Effect.gen(function* () {
    let [pulls, closed] = [0, 0]
    const source = Stream.fromEffectRepeat(Effect.sync(() => ++pulls)).pipe(
      Stream.ensuring(Effect.sync(() => closed++))
    )
    const { seen, events } = yield* consume(source.pipe(Retry.stream(), Stream.take(2)), 50)
    expect([seen, pulls, closed, tagsOf(events)]).toEqual([[1, 2], 2, 1, ["Cancelled"]])
  })
)

it.effect("the count, the backoff and the time restart only after resetAfter", () =>
  Effect.gen(function* () {
    const lasting = (...times: Array<number>) => Stream.unwrap(Effect.sync(() => after(times.shift()!, breaking)))
    const stateful = Policy.make({
      attempts: 3,
      termination: Termination.elapsed(2000),
      backoff: Schedule.exponential(100)
    })
    const reset = yield* consume(Retry.stream(lasting(0, 999, 5000, 1000, 0, 0), stateful, { resetAfter: "1 second" }))
    expect(reset.waits).toEqual([100, 200, 100, 100, 200])
    expect((yield* consume(Retry.stream(lasting(5000, 5000, 5000), policy))).waits).toEqual([100, 200])
  })
)

it.effect("a fatal error, a defect and a throwing function are not retried", () =>
  Effect.gen(function* () {
    const runs = yield* Effect.all([
      consume(Retry.stream(breaking, { retryOn: () => false })),
      consume(Retry.stream(Stream.die("bug"))),
      consume(Retry.stream(() => JSON.parse("{") as typeof breaking))
    ])
    expect(runs.map(({ events }) => tagsOf(events))).toEqual([["Fatal"], ["Fatal"], ["Fatal"]])
    expect(runs.map(({ exit }) => Exit.hasDies(exit))).toEqual([false, true, true])
  })
)

it.effect("attemptTimeout bounds a silence, not a long stream or a slow consumer", () =>
  Effect.gen(function* () {
    const timed = Policy.attemptTimeout(Policy.extend(policy, { retryOn: () => false }), 50)
    const steady = Stream.range(1, 5).pipe(Stream.flatMap((n) => after(40, Stream.make(n))))
    expect(yield* consume(Retry.stream(steady, timed), 500)).toMatchObject({ seen: [1, 2, 3, 4, 5], waits: [] })
    for (const silent of [Stream.concat(Stream.make(1), Stream.never), after(51, Stream.make(1))]) {
      const run = yield* consume(Retry.stream(silent, timed))
      expect([run.waits, errorOf(run.exit)]).toMatchObject([[100, 200], { _tag: "AttemptTimeoutError" }])
    }
  })
)

it.effect("a deadline, a budget and Retry.attempt apply", () =>
  Effect.gen(function* () {
    const numbered = Stream.concat(
      Stream.fromEffect(Effect.map(Retry.attempt, ({ number }) => number)),
      after(100, Stream.fail("broken"))
    )
    const late = yield* consume(Retry.stream(numbered, Policy.deadline(policy, 250)))
    expect([late.seen, errorOf(late.exit)]).toMatchObject([[1, 2], { _tag: "DeadlineExceededError", cause: "broken" }])
    const poor = yield* consume(Retry.stream(numbered, Policy.budget(policy, Budget.makeUnsafe({ minPerSecond: 0 }))))
    expect(poor.events).toMatchObject([{ reason: "budget" }])
  })
)

it("refuses what means nothing for a stream", () => {
  expect(() => Retry.stream(Policy.hedge(policy, { after: 1 }))).toThrow("Retry.stream cannot hedge")
  expect(() => Retry.stream(breaking, { retryOnResult: () => true })).toThrow("Retry.stream cannot use retryOnResult")
  expect(() => Retry.stream(policy, { resetAfter: -1 })).toThrow("resetAfter must be a duration of 0 or more")
  expect(() => Retry.stream(policy, bad({ reset: 1 }))).toThrow('Retry.stream has no option "reset"')
})
