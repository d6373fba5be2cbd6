import { describe, expect, it } from "@effect/vitest"
import { Backoff, Monitor, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect, Exit, Metric, Option, Pool, Schedule, Stream } from "effect"
import { PrometheusMetrics } from "effect/observability"
import { bad, errorOf, failing, script, settle, tagsOf } from "../support/scenario.ts"

const policy = Policy.make({ backoff: Backoff.constant(100) })
const timed = Policy.attemptTimeout(policy, 200)
const slowly = <A, E>(stream: Stream.Stream<A, E>, millis: number) =>
  TestRetry.trace(Stream.runForEach(stream, () => Effect.sleep(millis)))

/** Each subscription is the next of `streams`, and then the last for ever. */
const subscriptions = <A, E>(...streams: Array<Stream.Stream<A, E>>) => {
  const source = { count: 0 }
  const stream = Stream.suspend(() => streams[Math.min(source.count++, streams.length - 1)]!)
  return Object.assign(source, { stream })
}
const oneThenFail = Stream.concat(Stream.make(1), Stream.fail("broken"))

describe.each([
  ["no timeout", policy],
  ["a timeout", timed]
] as const)("with %s, a consumer that stops early", (_, given) => {
  it.effect("meets a finalizer's defect", () =>
    Effect.gen(function* () {
      const source = Stream.make(1, 2).pipe(Stream.ensuring(Effect.die("bug")))
      const exit = yield* Effect.exit(source.pipe(Retry.stream(given), Stream.take(1), Stream.runDrain))
      expect(exit).toEqual(Exit.die("bug"))
    })
  )

  it.effect("shows the source's finalizer a success", () =>
    Effect.gen(function* () {
      const exits: Array<string> = []
      const source = Stream.make(1, 2).pipe(Stream.onExit((exit) => Effect.sync(() => exits.push(exit._tag))))
      yield* source.pipe(Retry.stream(given), Stream.take(1), Stream.runDrain)
      expect(exits).toEqual(["Success"])
    })
  )
})

describe("a source that holds the only item of a pool", () => {
  type Query = (who: string) => Effect.Effect<void>

  /** Gives the stream's exit, and the callbacks that had got the item by the time that it ended. */
  const consume = (
    sources: Array<Stream.Stream<number, string>>,
    retry: (source: Stream.Stream<number, string>, query: Query) => Stream.Stream<number, unknown>
  ) =>
    Effect.gen(function* () {
      const pool = yield* Pool.make({ acquire: Effect.succeed("connection"), size: 1 })
      const served: Array<string> = []
      const use = Effect.delay(Effect.scoped(Pool.get(pool)), 1)
      const query: Query = (who) =>
        Effect.match(Effect.timeout(use, "1 hour"), {
          onSuccess: () => void served.push(who),
          onFailure: () => void served.push("starved")
        })
      const source = Stream.unwrap(Effect.as(Pool.get(pool), subscriptions(...sources).stream))
      return [yield* settle(Stream.runCollect(retry(source, query))), served]
    })
  const recovering = [oneThenFail, Stream.make(2)]
  const querying = (query: Query) => Schedule.spaced(10).pipe(Schedule.tap(() => query("schedule")))

  it.effect.each([
    ["fails", oneThenFail],
    ["times out", Stream.concat(Stream.make(1), Stream.never)]
  ] as const)("and %s is released before beforeRetry", ([, first]) =>
    Effect.gen(function* () {
      const seen = yield* consume([first, Stream.make(2)], (source, query) =>
        Retry.stream(source, Policy.extend(timed, { beforeRetry: () => query("beforeRetry") }))
      )
      expect(seen).toEqual([Exit.succeed([1, 2]), ["beforeRetry"]])
    })
  )

  it.effect("is released before a schedule, a backoff or a default backoff that runs an Effect", () =>
    Effect.gen(function* () {
      const seen = [
        yield* consume(recovering, (source, query) => Retry.stream(source, querying(query))),
        yield* consume(recovering, (source, query) =>
          Retry.stream(source, { backoff: Backoff.capped(querying(query), 5) })
        ),
        yield* consume(recovering, (source, query) =>
          Stream.provide(Retry.stream(source), Policy.defaults({ backoff: querying(query) }))
        )
      ]
      for (const one of seen) expect(one).toEqual([Exit.succeed([1, 2]), ["schedule"]])
    })
  )

  it.effect.each([
    [recovering, {}, ["Retrying", "Succeeded"]],
    [[Stream.make(1)], {}, ["Succeeded"]],
    [[oneThenFail], { retryOn: () => false }, ["Fatal"]],
    [[oneThenFail], { attempts: 1 }, ["Exhausted"]]
  ] as const)("does not starve the monitor, which the stream waits for (%#)", ([sources, options, events]) =>
    Effect.gen(function* () {
      const [, served] = yield* consume([...sources], (source, query) =>
        Retry.stream(source, { ...options, monitor: (event) => query(event._tag) })
      )
      expect(served).toEqual(events)
    })
  )
})

describe("resetAfter", () => {
  it.effect.each([[oneThenFail], [Stream.concat(Stream.make(0), oneThenFail)]])(
    "does not take a slow consumer for a healthy source (%#)",
    ([stream]) =>
      Effect.gen(function* () {
        const source = subscriptions(stream!)
        const { exit } = yield* slowly(Retry.stream(source.stream, policy, { resetAfter: "1 second" }), 2000)
        expect([source.count, exit]).toEqual([3, Exit.fail("broken")])
      })
  )

  it.effect.each([100, 200])("of %i ms does not take a silence that times out for health", (resetAfter) =>
    Effect.gen(function* () {
      const silent = Stream.concat(Stream.make(1), Stream.never)
      const source = subscriptions(...Array.from({ length: 9 }, () => silent), Stream.empty)
      const { exit } = yield* slowly(Retry.stream(source.stream, timed, { resetAfter }), 0)
      expect([source.count, errorOf(exit)]).toMatchObject([3, { _tag: "AttemptTimeoutError" }])
    })
  )

  it.effect("still counts the healthy time before such a silence", () =>
    Effect.gen(function* () {
      const healthy = Stream.concat(Stream.fromEffect(Effect.sleep(150)), Stream.never)
      const source = subscriptions(...Array.from({ length: 9 }, () => healthy), Stream.empty)
      const { exit } = yield* slowly(Retry.stream(source.stream, timed, { resetAfter: 100 }), 0)
      expect([source.count, exit]).toEqual([10, Exit.void])
    })
  )

  it.effect("leaves every subscription in the closing event and the metrics", () =>
    Effect.gen(function* () {
      const lasting = Stream.fromEffect(Effect.delay(Effect.fail("broken"), 2000))
      const source = subscriptions(...Array.from({ length: 9 }, () => lasting), Stream.empty)
      const measured = Policy.extend(policy, { monitor: Monitor.metrics })
      const { events } = yield* slowly(Retry.stream(source.stream, measured, { resetAfter: "1 second" }), 0)
      expect(events.at(-1)).toMatchObject({ _tag: "Succeeded", attempts: 10, elapsed: 18_900 })
      expect(yield* PrometheusMetrics.format()).toContain('reprise_attempts_total{name="operation"} 10')
    }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
  )
})

it.effect("an attempt's elapsed time counts from the last reset", () =>
  Effect.gen(function* () {
    const lasting = Stream.fromEffect(Effect.delay(Effect.fail("broken"), 2000))
    const source = subscriptions<Retry.Attempt, string>(lasting, Stream.fromEffect(Retry.attempt))
    const retried = Retry.stream(source.stream, policy, { resetAfter: "1 second" })
    const { exit } = yield* TestRetry.trace(Stream.runCollect(retried))
    expect(exit).toMatchObject({ value: [{ number: 2, elapsed: 100 }] })
  })
)

it.effect("resetOnElement restarts the count and the backoff after a subscription that delivered", () =>
  Effect.gen(function* () {
    const source = subscriptions(Stream.fail("broken"), oneThenFail, oneThenFail, Stream.fail("broken"))
    const stream = Retry.stream(
      source.stream,
      { attempts: 3, backoff: Schedule.exponential(100) },
      { resetOnElement: true }
    )
    expect((yield* slowly(stream, 0)).waits).toEqual([100, 100, 100, 200])
    expect(() => Retry.stream(policy, { resetOnElement: bad(1) })).toThrow("resetOnElement must be one of")
  })
)

describe("a consumer that gives up on each pull after 50 ms", () => {
  const poll = <A, E>(stream: Stream.Stream<A, E>) =>
    Effect.flatMap(Stream.toPull(stream), (pull) =>
      Effect.repeat(Effect.timeoutOption(pull, 50), { until: Option.isSome, times: 20 })
    ).pipe(Effect.scoped, TestRetry.trace)

  it.effect("neither repeats nor loses the wait", () =>
    Effect.gen(function* () {
      const { exit, waits } = yield* poll(
        Retry.stream(subscriptions(Stream.fail("broken"), Stream.make(1)).stream, policy)
      )
      expect([exit, waits]).toEqual([Exit.succeed(Option.some([1])), [100]])
    })
  )

  it.effect("does not hide a silence from the timeout", () =>
    Effect.gen(function* () {
      const { events, exit } = yield* poll(Retry.stream(subscriptions(Stream.never, Stream.make(1)).stream, timed))
      expect([exit, events[0]?.elapsed]).toEqual([Exit.succeed(Option.some([1])), 200])
    })
  )
})

describe("a deadline", () => {
  const releasing = (release: Effect.Effect<unknown>) =>
    Stream.unwrap(
      Effect.as(
        Effect.addFinalizer(() => release),
        Stream.concat(Stream.make(1), Stream.never)
      )
    )

  it.effect("releases the source while the consumer is busy", () =>
    Effect.gen(function* () {
      const times: Array<number> = []
      const source = releasing(Effect.map(Clock.currentTimeMillis, (now) => times.push(now)))
      const { events, exit } = yield* slowly(Retry.stream(source, Policy.deadline(timed, 100)), 800)
      expect([times, errorOf(exit), tagsOf(events)]).toMatchObject([
        [100],
        { _tag: "DeadlineExceededError" },
        ["Exhausted"]
      ])
    })
  )

  it.effect("cuts a pull that is under way, however long its timeout", () =>
    Effect.gen(function* () {
      const { events } = yield* slowly(Retry.stream(releasing(Effect.void), Policy.deadline(timed, 350)), 0)
      expect(events.at(-1)).toMatchObject({ reason: "deadline", attempts: 2, elapsed: 350 })
    })
  )

  it.effect("does not bind the cleanup after the consumer has stopped", () =>
    Effect.gen(function* () {
      const unlock = Effect.orDie(Retry.run(script(failing, Effect.void), policy))
      const stream = Retry.stream(releasing(unlock), Policy.deadline(policy, 50)).pipe(Stream.take(1))
      expect(yield* slowly(stream, 0)).toMatchObject({ exit: Exit.void, waits: [100] })
    })
  )
})

it.effect("a stream over a spent iterator ends cleanly on its second subscription", () =>
  Effect.gen(function* () {
    const once = (async function* () {
      yield 1
      throw new Error("broken")
    })()
    const stream = Retry.stream(Stream.fromAsyncIterable(once, String), policy)
    expect((yield* TestRetry.trace(Stream.runCollect(stream))).exit).toEqual(Exit.succeed([1]))
  })
)
