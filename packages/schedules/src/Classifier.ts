import * as Predicate from "effect/Predicate"
import * as check from "./internal/check.ts"
import { isThrottled, kindOf } from "./internal/failures/kindOf.ts"
import { labelled, labelOf } from "./internal/label.ts"
import { withWriteRule, writeRuleOf } from "./internal/writeRule.ts"

/**
 * A classifier's answer. `"retry"` and `true` retry, and `"retrySilently"` retries without logging it. `"stop"` ends
 * the run as `Fatal`.
 *
 * `false` stops on an error, and accepts a result. `undefined` leaves the decision to the default, which is to retry an
 * error and to accept a result.
 */
export type Verdict = "retry" | "retrySilently" | "stop" | boolean | undefined

/** A function that decides whether to retry an error or a result. A function that returns a boolean will do. */
export type Classifier<in T = unknown> = (value: T) => Verdict

/** The `_tag` values of an error type. If the type is `unknown`, any string is allowed. */
export type Tag<E> =
  // This is a union of two parts so that, in a generic `E | Busy`, the tag of `Busy` is usable before `E` is known.
  (E extends { readonly _tag: infer T extends string } ? T : never) | (unknown extends E ? string : never)

/**
 * Like `Tag`, for a generic `E | Busy` that a runner has wrapped in `NoInfer`. Only an indexed type can look inside
 * that.
 */
type KnownTag<E> = (E extends { readonly _tag: infer T } ? (T extends string ? { tag: T } : never) : never)["tag"]

/**
 * Matches errors whose `_tag` is one of `names`.
 *
 * A misspelt tag is a compile error only where the error type is known: in options passed directly to a function such
 * as `Retry.run`, or in `Policy.make<PaymentError>(...)`. Elsewhere, give the type yourself:
 * `Classifier.tags<PaymentError>("Declined")`. A Promise's errors have no type, so use `instanceOf` there.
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
 * Matches instances of any of `classes`, including their subclasses. With no classes it matches nothing.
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
 * Matches errors whose `isRetryable` property is true. Effect's SQL and AI errors have this property. An error without
 * it does not match.
 *
 * @example
 * Policy.make({ retryOn: Classifier.retryable, backoff: Backoff.exponential().pipe(Jitter.full, Backoff.hinted()) })
 */
export const retryable: Predicate.Predicate<unknown> = /* @__PURE__ */ labelled(
  "retryable errors",
  (error) => Predicate.hasProperty(error, "isRetryable") && error.isRetryable === true
)

/**
 * Matches temporary failures: network errors, timeouts, statuses such as 429 and 503, and database conflicts and
 * restarts. It recognises them by fields such as `code` and `status`, and does not match an error that it does not
 * recognise.
 *
 * A call that failed in one of these ways may still have taken effect. So use this for work that is safe to repeat, and
 * `unapplied` for other writes.
 *
 * @example
 * Retry.promise(() => stripe.customers.retrieve(id), { retryOn: Classifier.transient })
 */
export const transient: Predicate.Predicate<unknown> = /* @__PURE__ */ labelled(
  "transient errors",
  (error) => kindOf(error) !== "lasting"
)

/**
 * Matches only the temporary failures which prove that the call had no effect, so it is safe for writes. Those are a
 * failure to connect, throttling, and a transaction that was rolled back.
 *
 * An error says nothing about earlier calls, so retry one write or one transaction at a time, and turn off the client's
 * own retries. A slow call may still take effect, so with this classifier an attempt timeout is not retried and no
 * hedged copy starts. The call also counts as a write for the `repeatWrites` of the runs around it.
 *
 * @example
 * Retry.promise(() => axios.post(url, order, { maxRedirects: 0 }), { retryOn: Classifier.unapplied })
 */
export const unapplied: Predicate.Predicate<unknown> = /* @__PURE__ */ withWriteRule(
  (error) => kindOf(error) === "transient",
  /* @__PURE__ */ labelled("unapplied calls", (error) => kindOf(error) === "unapplied")
)

/**
 * Matches a refusal for a rate limit: a 429, or a system's own form of it, such as AWS's `ThrottlingException`, gRPC's
 * `RESOURCE_EXHAUSTED` or GitHub's 403. It matches a response too, and an error that carries or wraps one.
 *
 * It does not match a quota that is spent for good, if the error shows that. It does not say that the call had no
 * effect, so use `unapplied` to retry a write.
 *
 * @example
 * Backoff.select([[Classifier.throttled, Backoff.constant("5 seconds")]], Backoff.exponential())
 */
export const throttled: Predicate.Predicate<unknown> = /* @__PURE__ */ labelled("rate limits", isThrottled)

/**
 * Makes a classifier that returns `verdict` when `predicate` matches, and `undefined` otherwise. Other errors are then
 * left to the next classifier in `first`, or to the default, which retries them.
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
 * Combines classifiers: it asks each in order, and uses the first answer that is not `undefined`. A plain predicate
 * always answers, even if with `false`, so put it last.
 *
 * An `undefined` entry is skipped, so you can include the `retryOn` of a policy that may have none.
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
  // The last classifier decides whether the work counts as a write. The earlier ones only handle special cases.
  return labelled(`(${rules.map(labelOf).join(", then ")})`, withWriteRule(writeRuleOf(rules.at(-1)), classify))
}
