import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, Jitter, Termination } from "@reprise/schedules"
import { Effect } from "effect"
import { waitsOf } from "./support.ts"

const bad = (value: unknown) => value as never
const wait = "the wait of Backoff.constant must be a finite duration of 0 or more"
const examples = 'such as 250 (milliseconds) or "2 seconds"'

it.each([
  [NaN, RangeError, "NaN"],
  [-5, RangeError, "-5"],
  [Infinity, RangeError, "Infinity"],
  ["-1 second", RangeError, '"-1 second"'],
  ["1s", TypeError, '"1s"'],
  ["100", TypeError, '"100"'],
  [null, TypeError, "null"],
  [{}, TypeError, "{}"],
  [{ secs: 1 }, TypeError, '{"secs":1}'],
  [{ minutes: 1, second: 1 }, TypeError, '{"minutes":1,"second":1}'],
  [{ kiloseconds: 1 }, TypeError, '{"kiloseconds":1}'],
  [{ secondsLeft: 1 }, TypeError, '{"secondsLeft":1}'],
  ["x".repeat(500), TypeError, `"${"x".repeat(99)}`],
  [{ seconds: NaN }, TypeError, '{"seconds":NaN}'],
  [[NaN, 0], TypeError, "[NaN,0]"]
])("a wait of %j is refused, with the value and what is allowed", (value, Kind, shown) => {
  expect(() => Backoff.constant(bad(value))).toThrow(new Kind(`${wait}, ${examples}, but got ${shown}`))
})

it.each<[string, () => unknown]>([
  ["factor must be a finite number of at least 1, but got 0.5", () => Backoff.exponential(1, { factor: 0.5 })],
  ["factor must be a finite number", () => Backoff.exponential(1, { factor: Infinity })],
  ['has no option "base"; its options are factor', () => Backoff.exponential(1, bad({ base: 2 }))],
  ["Backoff.exponential must be given an object of options, but got 2", () => Backoff.exponential(1, bad(2))],
  ['Backoff.polynomial has no option "factor"', () => Backoff.polynomial(1, bad({ factor: 2 }))],
  ["degree must be a finite number of at least 0", () => Backoff.polynomial(1, { degree: -1 })],
  ["the base of Backoff.decorrelated must be", () => Backoff.decorrelated(-1, 5)],
  ["the cap of Backoff.decorrelated must be a duration no less than the base", () => Backoff.decorrelated(10, 5)],
  ["Backoff.intervals[1] must be", () => Backoff.intervals([1, NaN])],
  ["Backoff.intervals must be an array", () => Backoff.intervals(bad(100))],
  ["Backoff.fromFunction's argument must be a function", () => Backoff.fromFunction(bad(1))],
  ["Backoff.select[0] must be a pair", () => Backoff.select([bad(null)], Backoff.constant())],
  ["Backoff.select[0][0] must be a function", () => Backoff.select([[bad(1), Backoff.linear()]], Backoff.linear())],
  ["Backoff.select[0][1] must be a Schedule", () => Backoff.select([[() => true, bad(1)]], Backoff.constant())],
  ["Backoff.select's otherwise must be a Schedule", () => Backoff.select([], bad(undefined))],
  ["the max of Backoff.capped must be", () => Backoff.capped(-1)],
  ["max must be a duration", () => Backoff.hinted({ max: NaN })],
  ["from must be a function", () => Backoff.hinted({ from: bad("retryAfter") })],
  ['Backoff.hinted has no option "limit"; its options are max, from', () => Backoff.hinted(bad({ limit: 1 }))],
  ["unit must be one of", () => Backoff.hinted({ unit: bad("minutes") })],
  ['the subject of "full jitter" must be a Schedule', () => Jitter.full(bad(100))],
  ["the fraction of Jitter.proportional must be a number from 0 to 1, but got 20", () => Jitter.proportional(20)],
  ["must be a number from 0 to 1, but got -0.1", () => Jitter.proportional(-0.1)],
  ["the min of Jitter.range must be a finite duration", () => Jitter.range(-Infinity, 0)],
  ["no less than the min", () => Jitter.range(5, 1)],
  ["the max of Jitter.range must be a finite duration", () => Jitter.range(5, Infinity)],
  ["attempts must be a whole number of at least 1, or Infinity, but got 0", () => Termination.attempts(0)],
  ["the duration of Termination.elapsed must be", () => Termination.elapsed(bad("1m"))],
  ["Termination.either[1] must be a function", () => Termination.either(Termination.never, bad(5))],
  ["Termination.both[0] must be a function", () => Termination.both(bad([]))],
  ["Termination.limit's argument must be a function", () => Termination.limit(bad(3))],
  ["Classifier.tags[0] must be a string", () => Classifier.tags(bad(["A"]))],
  ["Classifier.instanceOf[0] must be a class", () => Classifier.instanceOf(bad(() => true))],
  ["Classifier.instanceOf[0] must be a class", () => Classifier.instanceOf(bad(undefined))],
  ["the predicate of Classifier.when must be a function", () => Classifier.when(bad("A"), "stop")],
  [
    'the verdict of Classifier.when must be one of ["retry","retrySilently","stop",true,false]',
    () => Classifier.when(() => true, bad("fatal"))
  ],
  ["Classifier.first[0] must be a function", () => Classifier.first([bad("stop")])]
])("refuses when built: %s", (message, build) => expect(build).toThrow(message))

it.effect.each([
  ["a duration in units", () => Backoff.constant({ minutes: 1, seconds: 2, milliseconds: 3 }), 62_003],
  ["a cap of zero", () => Backoff.capped(Backoff.constant(), 0), 0],
  ["an unknown option that is undefined", () => Backoff.exponential(5, bad({ base: undefined })), 5]
] as const)("takes %s", ([, build, first]) =>
  Effect.map(waitsOf(build(), 1), (waits) => expect(waits).toEqual([first]))
)
