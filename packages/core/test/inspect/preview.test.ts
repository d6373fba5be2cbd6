import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Classifier, Jitter, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Random, Schedule } from "effect"
import { int, options, seeded } from "../support/arbitrary.ts"
import { Down } from "../support/scenario.ts"

const pairs = (policy?: Policy.Options | Schedule.Schedule<unknown>) =>
  Effect.map(Policy.preview(policy), ({ waits, ...rest }) => ({
    waits: waits.map(({ min, max }) => [min, max]),
    ...rest
  }))

describe("preview", () => {
  it.effect("shows the defaults in force", () =>
    Effect.gen(function* () {
      expect(yield* pairs()).toEqual({
        waits: [
          [50, 100],
          [80, 160]
        ],
        worstTotal: 260,
        ends: true
      })
      expect(yield* Effect.provide(pairs(), Policy.defaults({ attempts: 1 }))).toEqual({
        waits: [],
        worstTotal: 0,
        ends: true
      })
    })
  )

  it.effect("works for Effect's own schedules", () =>
    Effect.gen(function* () {
      const jittered = Schedule.exponential(100).pipe(Schedule.jittered, Schedule.upTo({ times: 2 }))
      expect(yield* pairs(jittered)).toEqual({
        waits: [
          [80, 120],
          [160, 240]
        ],
        worstTotal: 360,
        ends: true
      })
      expect(yield* pairs(Schedule.spaced(400).pipe(Schedule.upTo({ duration: 1000 })))).toMatchObject({
        worstTotal: 1200,
        ends: true
      })
      expect(yield* pairs(Schedule.recurs(5000))).toMatchObject({ ends: true })
    })
  )

  it.effect("finds the worst case under a time limit, which is not the run of longest waits", () =>
    Effect.gen(function* () {
      const backoff = Backoff.exponential(1000).pipe(Jitter.equal)
      const termination = Termination.elapsed(10_000)
      const expected = {
        waits: [
          [500, 1000],
          [1000, 2000],
          [2000, 4000],
          [4000, 6500]
        ],
        worstTotal: 10_000,
        ends: true
      }
      expect(yield* pairs({ backoff, termination })).toEqual(expected)
      expect(yield* pairs(Termination.limit(backoff, termination))).toEqual(expected)
      expect(yield* pairs({ backoff: Backoff.exponential(1000), termination })).toMatchObject({ worstTotal: 7000 })
    })
  )

  it.effect("tells a long policy from an endless one, and lists 100 waits", () =>
    Effect.gen(function* () {
      const endless = yield* pairs(Backoff.constant(1))
      expect([endless.waits.length, endless.worstTotal, endless.ends]).toEqual([100, Infinity, false])
      expect(yield* pairs({ attempts: 1e6 })).toMatchObject({ worstTotal: Infinity, ends: true })
      const daily = { backoff: Backoff.constant(100).pipe(Jitter.full), termination: Termination.elapsed("1 day") }
      expect(yield* pairs(daily)).toMatchObject({ worstTotal: 86_400_000, ends: true })
    })
  )

  it.effect("shows the backoff a given failure", () =>
    Effect.gen(function* () {
      const policy = { attempts: 2, backoff: Backoff.hinted(Backoff.constant(1)) }
      expect((yield* Policy.preview(policy, { failure: { retryAfter: 70 } })).worstTotal).toBe(70)
    })
  )

  it.effect.prop(
    "bounds every real run",
    [options, int(0, 1000)],
    ([policy, seed]) =>
      Effect.gen(function* () {
        const preview = yield* Policy.preview(policy)
        const { waits } = yield* TestRetry.trace(Retry.run(Effect.fail("error"), policy)).pipe(Random.withSeed(seed))
        expect(waits.length).toBeLessThanOrEqual(preview.waits.length)
        expect(waits.filter((wait, n) => wait < preview.waits[n]!.min || wait > preview.waits[n]!.max + 1e-3)).toEqual(
          []
        )
        expect(waits.reduce((sum, wait) => sum + wait, 0)).toBeLessThanOrEqual(preview.worstTotal + 1e-3)
      }),
    seeded
  )
})

describe("String(policy)", () => {
  it.each<[Policy.Options, string]>([
    [{}, "operation: retry any error; stop at 3 attempts; wait fibonacci 100ms, capped at 30s, equal jitter"],
    [
      {
        name: "charge\ncard",
        termination: Termination.either(Termination.attempts(6), Termination.elapsed("5 minutes")),
        backoff: Backoff.exponential(0.5).pipe(
          Backoff.capped("3 hours"),
          Jitter.full,
          Backoff.hinted({ max: Infinity })
        ),
        retryOn: Classifier.tags("A", "B")
      },
      "charge\\ncard: retry A or B; stop at (6 attempts or 5m); wait exponential 0.5ms (factor 2), capped at 3h, full jitter, or as hinted up to forever"
    ],
    [
      { schedule: Schedule.forever.pipe(Jitter.proportional(0.1)), retryOn: () => true, retryOnResult: () => true },
      "operation: retry a custom rule and rejected results; stop at the schedule's end; wait a custom schedule, jitter ±10%"
    ],
    [
      {
        attempts: Infinity,
        backoff: Backoff.select(
          [[() => true, Backoff.intervals([1, 1500])]],
          Backoff.decorrelated(5, 2000).pipe(Jitter.range(-5, 5))
        ),
        retryOn: Classifier.first([Classifier.when(Classifier.instanceOf(Down, Error), "stop"), Classifier.retryable])
      },
      "operation: retry (Down or Error: stop, then retryable errors); stop at no limit; wait by failure (intervals [1ms, 1.5s] | decorrelated 5ms to 2s, jitter -5ms to 5ms)"
    ],
    [
      {
        attempts: 1,
        termination: Termination.both(Termination.always, Termination.never),
        schedule: Backoff.polynomial().pipe(Termination.limit(Termination.attempts(1)))
      },
      "operation: retry any error; stop at 1 attempt or (1 attempt and no limit); wait polynomial 100ms (degree 2), up to 1 attempt"
    ]
  ])("says what it does in one line (%#)", (given, text) => expect(String(Policy.make(given))).toBe(text))
})

it.each<[string, Policy.Options]>([
  ["wait linear 100ms", { backoff: Backoff.linear() }],
  ["wait a custom function", { backoff: Backoff.fromFunction(() => 1) }],
  ["retry nothing;", { retryOn: Classifier.tags() }],
  ["retry nothing;", { retryOn: Classifier.instanceOf() }],
  [
    "[9.25ms, 10ms, 88ms, 1s, 1.25s, 119s, 2m, 119m, 2h]",
    { backoff: Backoff.intervals([9.25, 10.25, 87.6, 1000, 1250, 119_000, 120_000, 7_140_000, 7_200_000]) }
  ]
])("a policy's text has %s", (words, parts) => expect(String(Policy.make(parts))).toContain(words))

describe("a preview of a limit that a later step can stretch", () => {
  const limited = Termination.limit(Backoff.constant(1000), Termination.elapsed(3000))

  it.effect.each([
    ["Jitter.range", Jitter.range(limited, 0, 5000)],
    ["Jitter.proportional", Jitter.proportional(limited, 0.9)],
    ["Jitter.full", Jitter.full(limited)],
    ["Effect's upTo", Schedule.spaced(1000).pipe(Schedule.upTo({ duration: 5000 }), Jitter.full)]
  ] as const)("ends, at a bound that no run passes: %s", ([, schedule]) =>
    Effect.gen(function* () {
      const { ends, worstTotal } = yield* Policy.preview(schedule)
      const run = Effect.map(Retry.report(Effect.fail("error"), schedule), ({ elapsed }) => elapsed)
      const { exit } = yield* TestRetry.trace(Effect.replicateEffect(run, 300)).pipe(Random.withSeed(1))
      const longest = Math.max(...(yield* exit))
      expect(ends).toBe(true)
      expect(worstTotal).toBeGreaterThanOrEqual(longest)
      expect(worstTotal).toBeLessThan(longest * 1.5)
    })
  )
})

describe("a preview of a budget that waits", () => {
  const base = Policy.make({ attempts: 4, backoff: Backoff.constant(3000) })
  const limited = Termination.limit(Backoff.constant(3000), Termination.elapsed(10_000))

  it.effect("adds the line to the longest of each wait", () =>
    Effect.map(Policy.preview(Policy.budget(base, Budget.makeUnsafe({ wait: 5000 }))), (preview) =>
      expect(preview).toEqual({
        waits: Array.from({ length: 3 }, () => ({ min: 3000, max: 8000 })),
        worstTotal: 24_000,
        ends: true
      })
    )
  )

  it.effect.each([
    ["attempts", base],
    ["a deadline", Policy.deadline(base, 10_000)],
    ["a termination", Policy.extend(base, { termination: Termination.elapsed(10_000) })],
    ["a limit in the backoff", Policy.extend(base, { backoff: limited })],
    ["a limit under jitter", Policy.extend(base, { backoff: Jitter.range(limited, 0, 5000) })],
    ["a termination that ignores the delay", Policy.extend(base, { termination: ({ elapsed }) => elapsed >= 7000 })],
    ["a termination on the delay", Policy.extend(base, { termination: ({ nextDelay }) => nextDelay > 3000 })]
  ] as const)("gives a bound that no run passes, with %s", ([, given]) =>
    Effect.gen(function* () {
      for (const minPerSecond of [0, 0.125, 0.5, 100]) {
        const policy = Policy.budget(given, Budget.makeUnsafe({ ratio: 0, minPerSecond, window: 8000, wait: 5000 }))
        const { worstTotal } = yield* Policy.preview(policy)
        const run = Effect.map(Retry.report(Effect.fail("error"), policy), ({ elapsed }) => elapsed)
        const runs = Effect.replicateEffect(run, 30, { concurrency: 2 })
        const { exit } = yield* TestRetry.trace(runs).pipe(Random.withSeed(1))
        expect(worstTotal).toBeGreaterThanOrEqual(Math.max(...(yield* exit)))
      }
    })
  )
})
