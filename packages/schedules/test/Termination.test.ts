import { expect, it } from "@effect/vitest"
import { Backoff, Termination } from "@reprise/schedules"
import { Arbitrary, Effect, Schedule, Schema } from "effect"
import { waitsOf } from "./support.ts"

const { always, attempts, both, either, elapsed, limit, never } = Termination

it("attempts counts calls, the first included", () => {
  expect([2, 3, 4].map((n) => attempts(3)({ attempts: n, elapsed: 0, nextDelay: 0 }))).toEqual([false, true, true])
  expect(attempts(Infinity)({ attempts: 1e15, elapsed: 0, nextDelay: 0 })).toBe(false)
})

it("elapsed looks ahead to the end of the next wait", () => {
  const stops = (nextDelay: number) => elapsed("1 second")({ attempts: 1, elapsed: 600, nextDelay })
  expect([399, 400, 401].map(stops)).toEqual([false, true, true])
})

it.effect("limit ends our schedules and Effect's", () =>
  Effect.gen(function* () {
    expect(yield* waitsOf(Backoff.linear().pipe(limit(attempts(3))), 9)).toEqual([100, 200])
    expect(yield* waitsOf(limit(Schedule.exponential(1000), elapsed(10_000)), 9)).toEqual([1000, 2000, 4000])
  })
)

const small = Arbitrary.schema(Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 12 })))
const rule = Arbitrary.map(Arbitrary.all([small, small]), ([kind, n]) => (kind % 2 ? attempts(n) : elapsed(n * 2)))

it.prop(
  "either and both obey the laws of or and and",
  [rule, rule, rule, Arbitrary.all({ attempts: small, elapsed: small, nextDelay: small })],
  ([a, b, c, state]) => {
    expect(either(a, b)(state)).toBe(a(state) || b(state))
    expect(both(a, b)(state)).toBe(a(state) && b(state))
    for (const [left, right] of [
      [either(a, never), a],
      [both(a, always), a],
      [either(a, always), always],
      [both(a, never), never],
      [either(), never],
      [both(), always],
      [either(a, b), either(b, a)],
      [both(a, b), both(b, a)],
      [either(a, b, c), either(a, either(b, c))],
      [both(a, b, c), both(both(a, b), c)],
      [both(a, either(b, c)), either(both(a, b), both(a, c))],
      [either(a, both(a, b)), a]
    ] as const) {
      expect(left(state)).toBe(right(state))
    }
  },
  { arbitrary: { seed: 1, runs: 300 } }
)
