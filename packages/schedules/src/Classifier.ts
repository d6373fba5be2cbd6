import * as Predicate from "effect/Predicate"
import * as check from "./internal/check.ts"
import { labelled, labelOf } from "./internal/label.ts"

/**
 * What a classifier says; `undefined` is no opinion. For an error, `false` is `"stop"` and no opinion is `"retry"`. For
 * a result, `false` and no opinion accept it, and `"stop"` rejects it without a retry.
 */
export type Verdict = "retry" | "retrySilently" | "stop" | boolean | undefined

/** Says whether an error or a result is worth another attempt. Any predicate is one. */
export type Classifier<in T = unknown> = (value: T) => Verdict

/** The tags of an error type. Any string will do for an error of unknown type. */
export type Tag<E> = unknown extends E ? string : E extends { readonly _tag: infer T extends string } ? T : never

/**
 * Matches errors whose `_tag` is one of `names`. Written inside a policy, it checks them against the error type; on its
 * own, give it the type: `Classifier.tags<PaymentError>("Declined")`.
 */
export const tags = <E = unknown>(...names: ReadonlyArray<Tag<NoInfer<E>>>): Predicate.Predicate<E> => {
  const known: ReadonlyArray<unknown> = check.array("Classifier.tags", names, check.string)
  return labelled(
    known.join(" or ") || "nothing",
    (error) => Predicate.hasProperty(error, "_tag") && known.includes(error._tag)
  )
}

/** Matches instances of any of `classes`, subclasses included. With no class it matches nothing. */
export const instanceOf = <Classes extends ReadonlyArray<abstract new (...args: never) => unknown>>(
  ...classes: Classes
): Predicate.Refinement<unknown, Classes[number] extends abstract new (...args: never) => infer T ? T : never> => {
  const known = check.array("Classifier.instanceOf", classes, (option, type) =>
    typeof type === "function" && type.prototype ? type : check.refuse(option, type, "a class")
  )
  return labelled(known.map((type) => type.name).join(" or ") || "nothing", (error): error is never =>
    known.some((type) => error instanceof type)
  )
}

/** Matches errors whose `isRetryable` is true, as on Effect's SQL and AI errors. An error without it does not match. */
export const retryable: Predicate.Predicate<unknown> = /* @__PURE__ */ labelled(
  "retryable errors",
  (error) => Predicate.hasProperty(error, "isRetryable") && error.isRetryable === true
)

/** Gives `verdict` where `predicate` matches, and has no opinion elsewhere. */
export const when = <T = unknown>(
  predicate: Predicate.Predicate<T>,
  verdict: Exclude<Verdict, undefined>
): Classifier<T> => {
  check.func("the predicate of Classifier.when", predicate)
  check.oneOf("the verdict of Classifier.when", verdict, ["retry", "retrySilently", "stop", true, false])
  return labelled(`${labelOf(predicate)}: ${verdict}`, (value) =>
    check.handled(predicate(value)) ? verdict : undefined
  )
}

/**
 * Takes the first opinion. `false` is an opinion, so a plain predicate belongs last. An `undefined` entry, such as the
 * `retryOn` of a policy that has none, is skipped.
 */
export const first = <T = unknown>(classifiers: ReadonlyArray<Classifier<T> | undefined>): Classifier<T> => {
  const rules = check
    .array("Classifier.first", classifiers, (option, rule) => (rule === undefined ? [] : [check.func(option, rule)]))
    .flat()
  return labelled(`(${rules.map(labelOf).join(", then ")})`, (value) => {
    for (const rule of rules) {
      const verdict = rule(value)
      if (verdict !== undefined) return verdict
    }
    return undefined
  })
}
