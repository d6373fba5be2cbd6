import { expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"
import { Predicate } from "effect"

it("tags matches only the listed tags, whatever it is given", () => {
  const values = [{ _tag: "A" }, { _tag: "B" }, { _tag: "C" }, "A", null, undefined, {}]
  expect(values.filter(Classifier.tags<unknown>("A", "B"))).toEqual([{ _tag: "A" }, { _tag: "B" }])
})

it("instanceOf matches subclasses, and nothing when it has no class", () => {
  class Narrow extends RangeError {}
  const errors = [new Narrow(), new TypeError(), new Error(), "text"]
  expect(errors.map(Classifier.instanceOf(RangeError, TypeError))).toEqual([true, true, false, false])
  expect(errors.filter(Classifier.instanceOf())).toEqual([])
})

it("retryable needs the flag to be true", () => {
  const errors = [{ isRetryable: true }, { isRetryable: false }, { isRetryable: "yes" }, {}, null]
  expect(errors.map(Classifier.retryable)).toEqual([true, false, false, false, false])
})

it("predicates compose with Effect's and, or and not", () => {
  const rule = Predicate.and(
    Predicate.or(Classifier.tags("A"), Classifier.retryable),
    Predicate.not(Classifier.tags("B"))
  )
  const errors = [{ _tag: "A" }, { _tag: "B", isRetryable: true }, { _tag: "C", isRetryable: true }, { _tag: "C" }]
  expect(errors.map(rule)).toEqual([true, false, true, false])
})

it("first takes the first opinion, and false is one", () => {
  const rule = Classifier.first<number>([
    Classifier.when((n) => n === 1, "stop"),
    undefined,
    Classifier.when((n) => n === 2, false),
    Classifier.when((n) => n < 4, "retrySilently")
  ])
  expect([1, 2, 3, 4].map(rule)).toEqual(["stop", false, "retrySilently", undefined])
})
