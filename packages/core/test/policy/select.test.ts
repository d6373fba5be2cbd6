import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Classifier, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Schedule, Stream } from "effect"

const each = { count: "each" } as const
const upTo = (n) => Termination.limit(Termination.attempts(n))
const isBusy = (error) => error === "b"
const select = Backoff.select(
  [
    [isBusy, Backoff.exponential(100).pipe(upTo(6))],
    [Classifier.tags("AttemptTimeoutError"), Backoff.linear(10).pipe(upTo(3))]
  ],
  Backoff.linear(1),
  each
)

/** Fails with each letter in turn, and then succeeds. A "t" never answers. */
const failing = (letters: string) => {
  const left = letters.split("")
  return Effect.suspend(() => {
    const letter = left.shift()
    return letter === "t" ? Effect.never : letter ? Effect.fail(letter) : Effect.succeed("done")
  })
}

const outcome = (letters: string, policy) =>
  failing(letters).pipe(
    Retry.runOrElse(Policy.attemptTimeout(policy, 50), (event) => Effect.succeed(`fallback: ${event.reason}`)),
    TestRetry.trace,
    Effect.flatMap(({ exit, waits }) => Effect.map(exit, (result) => [result, waits]))
  )

describe.each(["backoff", "schedule"])("as a policy's %s", (option) => {
  const policy = Policy.make({ [option]: select })

  it.effect.each([
    ["btbbtbb", "done", [100, 10, 200, 400, 20, 800, 1600]],
    ["bbtbtt", "fallback: schedule", [100, 200, 10, 400, 20]],
    ["tbbbbbb", "fallback: schedule", [10, 100, 200, 400, 800, 1600]]
  ] as const)("each case has its own waits and limit: %j", ([letters, ...expected]) =>
    Effect.map(outcome(letters, policy), (actual) => expect(actual).toEqual(expected))
  )

  it.effect("the counts hold when the limits are checked again, after a slow callback and in a budget", () =>
    Effect.gen(function* () {
      const slow = Policy.extend(policy, { beforeRetry: () => Effect.sleep(5) }).pipe(Policy.budget(Budget.adaptive()))
      expect((yield* outcome("bbbbttxx", slow))[0]).toBe("done")
    })
  )

  it.effect("the policy's attempts limit the total", () =>
    Effect.gen(function* () {
      expect(yield* outcome("bbb", Policy.extend(policy, { attempts: 2 }))).toEqual(["fallback: termination", [100]])
    })
  )

  it.effect("a preview shows the case's own limit", () =>
    Effect.gen(function* () {
      expect(yield* Policy.preview(policy, { failure: "b" })).toMatchObject({ worstTotal: 3100, ends: true })
    })
  )

  it.effect("hedged copies do not use up a case's limit", () =>
    Effect.gen(function* () {
      let calls = 0
      const slowlyBusy = Effect.suspend(() => (calls++, Effect.andThen(Effect.sleep(20), Effect.fail("b"))))
      const { waits } = yield* TestRetry.trace(Retry.run(slowlyBusy, Policy.hedge(policy, { after: 15 })))
      expect(waits).toEqual([100, 200, 400, 800, 1600])
      expect(calls).toBeGreaterThan(6)
    })
  )
})

it.effect("a case with no limit gets the default for its own failures", () =>
  Effect.gen(function* () {
    const policy = Policy.make({ backoff: select })
    expect(yield* outcome("bbbxxx", policy)).toEqual(["fallback: termination", [100, 200, 400, 1, 2]])
    const generous = outcome("bbbxxx", policy).pipe(Effect.provide(Policy.defaults({ attempts: 4 })))
    expect((yield* generous)[0]).toBe("done")
    expect((yield* Policy.preview(policy, { failure: "x" })).waits).toHaveLength(2)
  })
)

it.effect("Effect's schedules take one step for each failure of their own, and an outer limit counts all", () =>
  Effect.gen(function* () {
    const cases = Backoff.select([[isBusy, Schedule.exponential(100)]], Schedule.recurs(2), each)
    const policy = Policy.make({ schedule: cases.pipe(upTo(5)) })
    expect(yield* outcome("xbxbb", policy)).toEqual(["fallback: schedule", [0, 100, 0, 200]])
  })
)

it.effect("a select inside another counts what reaches it", () =>
  Effect.gen(function* () {
    const backoff = Backoff.select([[(error) => error === "y", Backoff.constant(7)]], select, each)
    expect(yield* outcome("yybxxx", Policy.make({ backoff }))).toEqual(["fallback: termination", [7, 7, 100, 1, 2]])
  })
)

it.effect("a stream's restart resets the counts", () =>
  Effect.gen(function* () {
    const attempts = [0, 0, 2000, 0].values()
    const stream = Stream.unwrap(
      Effect.sync(() => {
        const lasts = attempts.next().value
        if (lasts === undefined) return Stream.empty
        return Stream.make(1).pipe(Stream.concat(Stream.fromEffect(Effect.delay(Effect.fail("b"), lasts))))
      })
    )
    const retried = Retry.stream(stream, { backoff: select }, { resetAfter: 1000 })
    expect((yield* TestRetry.trace(Stream.runDrain(retried))).waits).toEqual([100, 200, 100, 200])
  })
)

it.effect.each([select, Policy.toSchedule({ schedule: select })])("Effect.retry keeps the counts (%#)", (schedule) =>
  Effect.gen(function* () {
    const ending = (letters) => TestRetry.trace(Effect.retry(failing(letters), schedule))
    expect((yield* ending("xxxbbbbb")).exit._tag).toBe("Success")
    expect((yield* ending("bbbbbb")).exit._tag).toBe("Failure")
  })
)

it("refuses a bad option", () => {
  expect(() => Backoff.select([], select, { count: "own" } as never)).toThrow('count must be one of ["all","each"]')
  expect(() => Backoff.select([], select, { each: true } as never)).toThrow('has no option "each"')
})

it.effect("Policy.toSchedule keeps each case's limit", () =>
  Effect.gen(function* () {
    const schedule = Policy.toSchedule(Policy.make({ backoff: select }))
    expect((yield* TestRetry.trace(Effect.retry(failing("bbbbb"), schedule))).exit).toMatchObject({ value: "done" })
  })
)
