import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect, Exit, Fiber, Layer, Logger, Schedule } from "effect"
import { TestClock } from "effect/testing"
import { failing, script, tagsOf } from "../support/scenario.ts"

describe("trace", () => {
  const slow = Retry.run(Effect.fail("no"), { backoff: Backoff.linear("1 day"), monitor: Monitor.none })

  it.effect("needs no fork and no adjustment, and leaves the outer clock alone", () =>
    Effect.gen(function* () {
      const { exit, waits, events } = yield* TestRetry.trace(slow)
      expect([exit, waits, tagsOf(events)]).toEqual([
        Exit.fail("no"),
        [86_400_000, 172_800_000],
        ["Retrying", "Retrying", "Exhausted"]
      ])
      expect(yield* Clock.currentTimeMillis).toBe(0)
    })
  )

  it.effect("logs nothing of its own for a run with no monitor", () =>
    Effect.gen(function* () {
      const logs: Array<unknown> = []
      const logger = Logger.layer([Logger.make(({ message }) => logs.push(message))])
      const { waits } = yield* Effect.provide(TestRetry.trace(Retry.run(failing)), logger)
      expect([waits.length, logs]).toEqual([2, []])
    })
  )

  it.live("works on the live clock, and around real asynchronous work", () =>
    Effect.gen(function* () {
      const io = Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 2)))
      const { events } = yield* TestRetry.trace(
        Retry.run(Effect.andThen(io, failing), { backoff: Backoff.constant("1 day") })
      )
      expect(events.map((event) => event.elapsed)).toEqual([0, 86_400_000, 172_800_000])
    })
  )

  it.effect("wakes concurrent sleepers in order of time, then of arrival", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(1000)
      const woke: Array<string> = []
      const sleeper = (name: string, millis: number) =>
        Effect.delay(
          Effect.map(Clock.currentTimeMillis, (now) => woke.push(`${name} ${now}`)),
          millis
        )
      yield* TestRetry.trace(
        Effect.all([sleeper("a", 30), sleeper("b", 10), sleeper("c", 30), sleeper("d", 20)], { concurrency: 4 })
      )
      expect(woke).toEqual(["b 1010", "d 1020", "a 1030", "c 1030"])
    })
  )

  it.effect("does not move time while a fiber or a ready Promise has work to do", () =>
    Effect.gen(function* () {
      const busy = Effect.replicateEffect(
        Effect.andThen(
          Effect.yieldNow,
          Effect.promise(async () => {})
        ),
        50
      )
      const { exit } = yield* TestRetry.trace(Effect.andThen(Effect.timeout(busy, 1), Clock.currentTimeMillis))
      expect(exit).toEqual(Exit.succeed(0))
    })
  )

  it.effect("never ends an infinite sleep, and stops time when it is over", () =>
    Effect.gen(function* () {
      let ticks = 0
      const ticker = Effect.forkDetach(
        Effect.forever(
          Effect.delay(
            Effect.sync(() => ticks++),
            10
          )
        )
      )
      const { exit } = yield* TestRetry.trace(
        Effect.tap(ticker, () => Effect.timeoutOption(Effect.sleep(Infinity), 35))
      )
      yield* Effect.replicateEffect(Effect.yieldNow, 20)
      yield* Fiber.interrupt(yield* exit)
      expect(ticks).toBe(3)
    })
  )
})

describe("layers", () => {
  it.effect("noWaits counts skipped waits as elapsed, and merges with defaults", () =>
    Effect.gen(function* () {
      const defaults = Policy.defaults({
        termination: Termination.elapsed("5 minutes"),
        backoff: Backoff.constant("1 minute")
      })
      const report = yield* Effect.provide(Retry.report(failing), Layer.merge(TestRetry.noWaits, defaults))
      expect(report).toMatchObject({ attempts: 5, elapsed: 240_000 })
    })
  )

  it.effect("noRetries overrides a policy's own limit", () =>
    Effect.map(Effect.provide(Retry.report(failing, { attempts: 9 }), TestRetry.noRetries), (report) =>
      expect(report).toMatchObject({ attempts: 1, ended: { _tag: "Exhausted", reason: "total" } })
    )
  )
})

it.effect("noWaits moves the time that one of Effect's schedules sees", () =>
  Effect.gen(function* () {
    const schedule = Schedule.spaced(400).pipe(Schedule.upTo({ duration: 1000, times: 20 }))
    const calls = Effect.map(Retry.report(Effect.fail("down"), schedule), ({ attempts }) => attempts)
    expect(yield* Effect.provide(calls, TestRetry.noWaits)).toBe(4)
  })
)

describe("a budget's line", () => {
  const waiting = (options: Budget.Options, backoff = 100) =>
    Policy.budget(
      Policy.make({ attempts: 6, backoff: Backoff.constant(backoff) }),
      Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1, wait: "1 minute", ...options })
    )

  it.effect("counts in the waits of a trace", () =>
    Effect.map(TestRetry.trace(Retry.run(failing, waiting({}))), ({ waits }) =>
      expect(waits).toEqual([100, 9900, 10_000, 10_000, 10_000])
    )
  )

  it.effect("adds nothing to another retry's wait when a silent one stands in it", () =>
    Effect.gen(function* () {
      const policy = Policy.extend(waiting({}), { retryOn: (number) => (number === 1 ? "retry" : "retrySilently") })
      const call = Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(number))
      const { waits } = yield* TestRetry.trace(Retry.run(call, policy))
      expect(waits[0]).toBe(100)
    })
  )

  it.effect("refunds a retry that works, though noWaits has skipped its wait", () =>
    Effect.gen(function* () {
      const policy = Policy.extend(waiting({}), { attempts: 2 })
      const recovering = () => script(failing, Effect.void)
      const reports = yield* Effect.forEach([failing, recovering(), recovering()], (call) => Retry.report(call, policy))
      expect(reports.map(({ elapsed }) => elapsed)).toEqual([100, 10_000, 100])
    }).pipe(Effect.provide(TestRetry.noWaits))
  )

  it.effect.each([
    [{}, 100],
    [{ wait: 5000 }, 100],
    [{ minPerSecond: 0 }, 100],
    [{ minPerSecond: 0, ratio: 1 }, 100],
    [{ minPerSecond: 0.2, wait: 500 }, 3000],
    [{ minPerSecond: 0.3 }, 2000],
    [{ minPerSecond: 0.2 }, 4000],
    [{ minPerSecond: 0.2, wait: 500 }, 6000]
  ] as const)("is skipped by noWaits, and the run ends as it would have: %j", ([options, backoff]) =>
    Effect.gen(function* () {
      const run = () =>
        Effect.map(Retry.report(failing, waiting(options, backoff)), ({ attempts, elapsed }) => ({ attempts, elapsed }))
      const { exit } = yield* TestRetry.trace(run())
      expect(yield* Effect.provide(run(), TestRetry.noWaits)).toEqual(yield* exit)
    })
  )
})
