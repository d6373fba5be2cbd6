import { Backoff, type Classifier, Jitter, Termination } from "@reprise/core"
import { Arbitrary, Schedule, Schema } from "effect"

export const int = (minimum: number, maximum: number) =>
  Arbitrary.schema(Schema.Int.check(Schema.isBetween({ minimum, maximum })))

export const oneOf = <const T>(...values: Array<T>) =>
  Arbitrary.map(int(0, values.length - 1), (index) => values[index]!)

const backoffs: Array<(base: number) => Schedule.Schedule<unknown>> = [
  Backoff.constant,
  Backoff.linear,
  Backoff.exponential,
  Backoff.fibonacci,
  Backoff.polynomial,
  (base) => Backoff.decorrelated(base, base * 9),
  (base) => Backoff.intervals([base, 0, base * 2]),
  (base) => Backoff.select([[(failure) => failure === "quiet", Schedule.spaced(base)]], Backoff.linear(base)),
  (base) => Schedule.exponential(base).pipe(Schedule.jittered)
]

const modifiers: Array<Jitter.Jitter> = [
  (self) => self,
  Backoff.capped(300),
  Jitter.full,
  Jitter.equal,
  Jitter.proportional(0.5),
  Jitter.range(-50, 50)
]

const verdicts: Record<string, Classifier.Verdict> = { fatal: "stop", quiet: "retrySilently", pending: true }
const classify = (value: unknown) => verdicts[String(value)]

/** The options of a random policy. */
export const options = Arbitrary.map(
  Arbitrary.all({
    attempts: int(1, 8),
    time: oneOf(undefined, undefined, 333, 2001),
    base: int(0, 200),
    make: oneOf(...backoffs),
    first: oneOf(...modifiers),
    second: oneOf(...modifiers)
  }),
  ({ attempts, time, base, make, first, second }) => ({
    attempts,
    termination: time === undefined ? undefined : Termination.elapsed(time),
    backoff: make(base).pipe(first, second),
    retryOn: classify,
    retryOnResult: classify
  })
)

/** What nine calls in a row do. "ok" and "pending" are results; the others are errors. */
export const behaviours = Arbitrary.all(
  Array.from({ length: 9 }, () => oneOf("error", "error", "error", "quiet", "quiet", "pending", "fatal", "ok"))
)

export const isResult = (behaviour: string) => behaviour === "ok" || behaviour === "pending"

export const seeded = { arbitrary: { seed: 2026, runs: 200 } }
