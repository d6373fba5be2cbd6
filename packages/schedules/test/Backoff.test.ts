import { describe, expect, it } from "@effect/vitest"
import { Backoff, Jitter, Termination } from "@reprise/schedules"
import { Cause, Clock, Duration, Effect, Fiber, Random, Schedule, Stream } from "effect"
import { TestClock } from "effect/testing"
import { drawing, waitsOf } from "./support.ts"

describe("waits", () => {
  it.effect.each([
    ["constant", Backoff.constant(), [100, 100, 100, 100]],
    ["linear", Backoff.linear(), [100, 200, 300, 400]],
    ["exponential", Backoff.exponential(), [100, 200, 400, 800]],
    ["exponential by 3", Backoff.exponential("1 second", { factor: 3 }), [1000, 3000, 9000, 27_000]],
    ["exponential by 1", Backoff.exponential(5, { factor: 1 }), [5, 5, 5, 5]],
    ["fibonacci", Backoff.fibonacci(), [100, 160, 256, 409.6]],
    ["polynomial", Backoff.polynomial(), [100, 400, 900, 1600]],
    ["cubic", Backoff.polynomial(1, { degree: 3 }), [1, 8, 27, 64]],
    ["intervals", Backoff.intervals([5, "1 second", 0]), [5, 1000, 0]],
    ["no intervals", Backoff.intervals([]), []],
    ["fromFunction", Backoff.fromFunction((n) => `${n} seconds`), [1000, 2000, 3000, 4000]],
    ["capped", Backoff.exponential().pipe(Backoff.capped(300)), [100, 200, 300, 300]],
    ["capped, data first", Backoff.capped(Schedule.exponential(100), 300), [100, 200, 300, 300]],
    ["capped, after the end", Backoff.intervals([500]).pipe(Backoff.capped(300)), [300]],
    ["an option left undefined", Backoff.exponential(undefined, { factor: undefined }), [100, 200, 400, 800]]
  ] as const)("%s", ([, backoff, expected]) =>
    Effect.map(waitsOf(backoff, 4), (waits) => expect(waits).toEqual(expected))
  )

  it.effect("every form of Duration.Input is read", () =>
    Effect.gen(function* () {
      const forms = Backoff.intervals([
        Duration.seconds(1),
        2_000_000n,
        [3, 0],
        { minutes: 1, seconds: undefined },
        0.25
      ])
      expect(yield* waitsOf(forms, 5)).toEqual([1000, 2, 3000, 60_000, 0.25])
    })
  )

  it.effect("decorrelated draws from the base to three times the previous wait, afresh for each run", () =>
    Effect.gen(function* () {
      const backoff = Backoff.decorrelated(100, 2000)
      expect(yield* waitsOf(backoff, 4).pipe(drawing(1))).toEqual([300, 900, 2000, 2000])
      expect(yield* waitsOf(backoff, 3).pipe(drawing(0.5))).toEqual([200, 350, 575])
      expect(yield* waitsOf(backoff, 2).pipe(drawing(0))).toEqual([100, 100])
      expect(yield* waitsOf(Backoff.decorrelated(7, 7), 2)).toEqual([7, 7])
    })
  )

  it.effect("a later change to the array of intervals changes nothing", () => {
    const list = [1, 2]
    const backoff = Backoff.intervals(list)
    list.push(3)
    return Effect.map(waitsOf(backoff, 5), (waits) => expect(waits).toEqual([1, 2]))
  })
})

describe("select", () => {
  const throttled = (failure: unknown) => failure === "throttled"

  it.effect.each([
    ["ours", Backoff.exponential(100)],
    ["Effect's", Schedule.exponential(100)]
  ] as const)("counts by the run's overall n, with a schedule of %s", ([, otherwise]) =>
    Effect.gen(function* () {
      const backoff = Backoff.select([[throttled, Schedule.spaced(5000)]], otherwise)
      expect(yield* waitsOf(backoff, ["other", "throttled", "throttled", "other"])).toEqual([100, 5000, 5000, 800])
    })
  )

  it.effect("takes the first match, shows a case only its own failures, and ends with the chosen case", () =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const backoff = Backoff.select(
        [
          [throttled, Backoff.fromFunction((_, failure) => seen.push(failure))],
          [() => true, Backoff.intervals([50])]
        ],
        Backoff.constant()
      )
      expect(yield* waitsOf(backoff, ["a", "throttled", "b", "throttled"])).toEqual([50, 1])
      expect(seen).toEqual(["throttled"])
    })
  )
})

describe("hinted", () => {
  const backoff = Backoff.constant(100).pipe(Backoff.hinted())

  it.effect("waits at least the hint of the error or of its reason", () =>
    Effect.gen(function* () {
      const failures = [{ retryAfter: Duration.seconds(2) }, { reason: { retryAfter: "1 minute" } }, { retryAfter: 5 }]
      expect(yield* waitsOf(backoff, failures)).toEqual([2000, 60_000, 100])
    })
  )

  it.effect("ignores a hint that is not a duration", () =>
    Effect.gen(function* () {
      const failures = [null, "text", { reason: null }, ...[NaN, -1, "soon", {}].map((retryAfter) => ({ retryAfter }))]
      expect(yield* waitsOf(backoff, failures)).toEqual(failures.map(() => 100))
    })
  )

  it.effect("ends at a hint above the max", () =>
    Effect.gen(function* () {
      expect(yield* waitsOf(backoff, [{ retryAfter: 60_001 }])).toEqual([])
      const own = Backoff.hinted(Schedule.spaced(1), { max: 500, from: Number })
      expect(yield* waitsOf(own, ["500", "501"])).toEqual([500])
    })
  )
})

describe("at the edges", () => {
  it.effect.each([
    ["capped, jittered exponential", Backoff.exponential().pipe(Backoff.capped(10_000), Jitter.full), 10_000],
    ["decorrelated", Backoff.decorrelated(100, 10_000), 10_000],
    ["exponential from zero", Backoff.exponential(0), 0],
    ["uncapped exponential", Backoff.exponential().pipe(Jitter.proportional(1)), Number.MAX_SAFE_INTEGER]
  ] as const)("%s stays finite and in bounds up to wait 100,000", ([, backoff, cap]) =>
    Effect.gen(function* () {
      const waits = yield* waitsOf(backoff, 100_000).pipe(Random.withSeed(1))
      expect(waits).toHaveLength(100_000)
      expect(waits.filter((wait) => !(wait >= 0 && wait <= cap))).toEqual([])
    })
  )

  it.effect("an overflowing wait stays long", () =>
    Effect.gen(function* () {
      for (const backoff of [Backoff.exponential(), Backoff.fromFunction((n) => 2 ** n)]) {
        expect((yield* waitsOf(backoff, 1026)).at(-1)).toBe(Number.MAX_SAFE_INTEGER)
      }
    })
  )

  it.effect.each([NaN, -5, "1s", undefined])("a function that answers %s is a defect", (answer) =>
    Effect.gen(function* () {
      const backoff = Backoff.fromFunction(() => answer as never)
      const cause = yield* Effect.flip(Effect.sandbox(waitsOf(backoff, 1)))
      expect(Cause.hasDies(cause)).toBe(true)
      expect(Cause.pretty(cause)).toContain("the wait from Backoff.fromFunction must be a duration of 0 or more")
    })
  )
})

describe("as an ordinary Schedule", () => {
  const backoff = Backoff.linear().pipe(Termination.limit(Termination.attempts(3)))

  const timesOf = (use: (tick: Effect.Effect<void>) => Effect.Effect<unknown, unknown>) =>
    Effect.gen(function* () {
      const times: Array<number> = []
      const tick = Effect.map(Clock.currentTimeMillis, (now) => void times.push(now))
      const fiber = yield* Effect.forkChild(use(tick))
      yield* TestClock.adjust("1 hour")
      yield* Fiber.await(fiber)
      return times
    })
  const failing = (tick: Effect.Effect<void>) => Effect.andThen(tick, Effect.fail("no"))

  it.effect.each<[string, Parameters<typeof timesOf>[0]]>([
    ["Effect.retry", (tick) => Effect.retry(failing(tick), backoff)],
    ["Effect.repeat", (tick) => Effect.repeat(tick, backoff)],
    ["Stream.retry", (tick) => Stream.fromEffect(failing(tick)).pipe(Stream.retry(backoff), Stream.runDrain)],
    ["Schedule.max", (tick) => Effect.retry(failing(tick), Schedule.max([Backoff.linear(), Schedule.recurs(2)]))]
  ])("works in %s", ([, use]) => Effect.map(timesOf(use), (times) => expect(times).toEqual([0, 100, 300])))

  it.effect("outputs the wait, but keeps the output of one of Effect's schedules", () =>
    Effect.gen(function* () {
      const first = <O>(schedule: Schedule.Schedule<O>) =>
        Effect.flatMap(Schedule.toStep(schedule), (step) => step(0, "x"))
      expect((yield* first(Backoff.constant(9).pipe(Backoff.capped(7))))[0]).toEqual(Duration.millis(7))
      expect((yield* first(Backoff.select([], Schedule.spaced(7))))[0]).toEqual(Duration.millis(7))
      expect((yield* first(Schedule.identity().pipe(Backoff.capped(7), Jitter.full)))[0]).toBe("x")
      expect(yield* Effect.repeat(Effect.void, Jitter.full(Schedule.recurs(3)))).toBe(3)
    })
  )
})

it.effect("one of Effect's schedules still sees the time under a cap", () =>
  Effect.gen(function* () {
    const timed = Schedule.spaced(400).pipe(Schedule.upTo({ duration: 500 }), Backoff.capped(200))
    expect(yield* waitsOf(timed, 9)).toEqual([200, 200, 200])
  })
)
