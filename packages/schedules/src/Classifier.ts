import * as Predicate from "effect/Predicate"
import * as check from "./internal/check.ts"
import { kindOf } from "./internal/failures/kindOf.ts"
import { labelled, labelOf } from "./internal/label.ts"
import { withWriteRule, writeRuleOf } from "./internal/writeRule.ts"

/**
 * What a classifier says; `undefined` is no opinion. For an error, `false` is `"stop"` and no opinion is `"retry"`. For
 * a result, `false` and no opinion accept it, and `"stop"` rejects it without a retry.
 */
export type Verdict = "retry" | "retrySilently" | "stop" | boolean | undefined

/** Says whether an error or a result is worth another attempt. Any predicate is one. */
export type Classifier<in T = unknown> = (value: T) => Verdict

/** The tags of an error type. Any string will do for an error of unknown type. */
export type Tag<E> =
  // Two halves, so that the known tags of a generic `E | Busy` need not wait for `E`.
  (E extends { readonly _tag: infer T extends string } ? T : never) | (unknown extends E ? string : never)

/** The same, for a generic `E | Busy` that a runner's `NoInfer` has hidden. Only an indexed type sees through that. */
type KnownTag<E> = (E extends { readonly _tag: infer T } ? (T extends string ? { tag: T } : never) : never)["tag"]

/**
 * Matches errors whose `_tag` is one of `names`. Written inside a policy, it checks them against the error type; on its
 * own, give it the type: `Classifier.tags<PaymentError>("Declined")`.
 *
 * @example
 * fetchUser("42").pipe(Retry.run({ retryOn: Classifier.tags("Unavailable") }))
 */
export const tags = <E = unknown>(
  ...names: ReadonlyArray<NoInfer<Tag<E>> | NoInfer<KnownTag<E>>>
): Predicate.Predicate<E> => {
  const known: ReadonlyArray<unknown> = check.array("Classifier.tags", names, check.string)
  return labelled(
    known.join(" or ") || "nothing",
    (error) => Predicate.hasProperty(error, "_tag") && known.includes(error._tag)
  )
}

/**
 * Matches instances of any of `classes`, subclasses included. With no class it matches nothing.
 *
 * @example
 * class Busy extends Error {}
 * Policy.make({ retryOn: Classifier.instanceOf(Busy) })
 */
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

/**
 * Matches errors whose `isRetryable` is true, as on Effect's SQL and AI errors. An error without it does not match.
 *
 * @example
 * Policy.make({ retryOn: Classifier.retryable, backoff: Backoff.exponential().pipe(Jitter.full, Backoff.hinted()) })
 */
export const retryable: Predicate.Predicate<unknown> = /* @__PURE__ */ labelled(
  "retryable errors",
  (error) => Predicate.hasProperty(error, "isRetryable") && error.isRetryable === true
)

/**
 * Matches failures that may pass, by their shape: the network's, timeouts, statuses such as 429 and 503, and a database's
 * conflicts and restarts. The call may have had its effect, so this is for work that is safe to repeat. What it does not
 * know does not match.
 *
 * @example
 * Retry.promise(() => stripe.customers.retrieve(id), { retryOn: Classifier.transient })
 */
export const transient: Predicate.Predicate<unknown> = /* @__PURE__ */ labelled(
  "transient errors",
  (error) => kindOf(error) !== "lasting"
)

/**
 * Matches the transient failures that show that the call had no effect: no connection was made, it was throttled, or its
 * transaction was rolled back. It speaks of the call that failed alone, so give it one write or one transaction, and
 * turn the client's own retries off. Silence proves nothing, so under it an attempt timeout is not retried, and no hedged
 * copy starts.
 *
 * @example
 * Retry.promise(() => axios.post(url, order, { maxRedirects: 0 }), { retryOn: Classifier.unapplied })
 */
export const unapplied: Predicate.Predicate<unknown> = /* @__PURE__ */ withWriteRule(
  { leavesDoubt: (error) => kindOf(error) === "transient" },
  /* @__PURE__ */ labelled("unapplied calls", (error) => kindOf(error) === "unapplied")
)

/**
 * Gives `verdict` where `predicate` matches, and has no opinion elsewhere.
 *
 * @example
 * Policy.make({ retryOn: Classifier.when(Classifier.tags("Pending"), "retrySilently") })
 */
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
 *
 * @example
 * const quietly = Classifier.when(Classifier.tags("Pending"), "retrySilently")
 * Policy.make({ retryOn: Classifier.first([quietly, Classifier.transient]) })
 */
export const first = <T = unknown>(classifiers: ReadonlyArray<Classifier<T> | undefined>): Classifier<T> => {
  const rules = check
    .array("Classifier.first", classifiers, (option, rule) => (rule === undefined ? [] : [check.func(option, rule)]))
    .flat()
  const classify: Classifier<T> = (value) => {
    for (const rule of rules) {
      const verdict = rule(value)
      if (verdict !== undefined) return verdict
    }
    return undefined
  }
  // The last rule says what kind of work it is. Those before it only pick out special cases.
  return labelled(`(${rules.map(labelOf).join(", then ")})`, withWriteRule(writeRuleOf(rules.at(-1)), classify))
}
