import * as Backoff from "@reprise/schedules/Backoff"
import * as Classifier from "@reprise/schedules/Classifier"
import type * as Termination from "@reprise/schedules/Termination"
import { check, piped, typed } from "@reprise/schedules/internal"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Pipeable } from "effect/Pipeable"
import type { Schedule } from "effect/Schedule"
import type { NoInfer } from "effect/Types"
import type { Budget } from "./Budget.ts"
import type { AttemptTimeoutError, DeadlineExceededError } from "./Errors.ts"
import { guardOf } from "./internal/budget/value.ts"
import * as Hedges from "./internal/guards/hedge.ts"
import * as Stops from "./internal/guards/stop.ts"
import * as Timers from "./internal/guards/timer.ts"
import * as Previews from "./internal/inspect/preview.ts"
import type { Preview } from "./internal/inspect/public.ts"
import * as Scheduled from "./internal/inspect/toSchedule.ts"
import { CurrentDefaults, FromDefault, limitOf } from "./internal/policy/defaults.ts"
import type { Guards } from "./internal/policy/guards.ts"
import type { Upcoming } from "./internal/policy/public.ts"
import { checkParts, derive, isPolicy, type Settings, settingsOf } from "./internal/policy/settings.ts"
import { policyValue } from "./internal/policy/value.ts"
import type { Monitor } from "./Monitor.ts"

/**
 * How to retry. `E` and `A` are the errors and results that it can judge, `X` the errors that it can add, and `R` the
 * services that it needs; `XB` and `RB` are those of `beforeRetry`. An option set to `undefined` is left out, and an
 * unknown one is refused.
 */
export interface Options<in E = unknown, in A = unknown, out X = never, out R = never, out XB = X, out RB = R> {
  /** The operation, in events and logs. Default: none, and logs say "operation". */
  readonly name?: string | undefined
  /** The most calls, the first included. Default: 3, unless there is a `termination` or a `schedule`. */
  readonly attempts?: number | undefined
  /** When to stop. With `attempts` too, whichever comes first. */
  readonly termination?: Termination.Termination | undefined
  /**
   * The waits. Its input is `unknown`, as it also gets timeouts and rejected results. Default: Fibonacci from 100 ms,
   * capped at 30 s, with equal jitter.
   */
  readonly backoff?: Schedule<unknown, unknown, X, R> | undefined
  /** The waits and the end in one, in place of `backoff` and the default limit. */
  readonly schedule?: Schedule<unknown, unknown, X, R> | undefined
  /** Which errors are retried. Default: every typed error. A defect never is. */
  readonly retryOn?: Classifier.Classifier<E> | undefined
  /** Which results are retried. Default: none. A run that gives up on a result returns it. */
  readonly retryOnResult?: Classifier.Classifier<A> | undefined
  /** Who is told. Default: Effect's Logger, at Debug. */
  readonly monitor?: Monitor<E, A, R> | undefined
  /**
   * Runs once the limit and the deadline allow a retry, before the budget and the wait, as to refresh a token. An Effect or
   * a Promise is awaited. `false` ends the run with its failure. Unlike a monitor's, its own failure ends the run too.
   */
  readonly beforeRetry?: ((upcoming: Upcoming<E, A>) => Answer<XB, RB>) | undefined
}

/** What `beforeRetry` is told. */
export type { Upcoming } from "./internal/policy/public.ts"

// Not `unknown` or `object`, which would take an Effect and forget its errors and services.
type Answer<X, R> = Effect.Effect<unknown, X, R> | PromiseLike<unknown> | void | null | string | number | boolean

/**
 * An immutable value, shared by any number of runs. Its parts can be read; one that it leaves to the defaults is
 * `undefined`.
 */
export interface Policy<in E = unknown, in A = unknown, out X = never, out R = never>
  extends Options<E, A, X, R>, Pipeable {
  readonly "~reprise/Policy": true
  /** What the policy does, in one line. It shows the built-in defaults, not those of `Policy.defaults`. */
  toString(): string
}

/** What a runner takes: a policy, the same options inline, or a bare Schedule, which means `{ schedule }`. */
export type Input<E = unknown, A = unknown, X = never, R = never, XB = X, RB = R> =
  | Policy<E, A, X, R>
  | Options<E, A, X, R, XB, RB>
  | Schedule<unknown, E, X, R>

/**
 * Builds a policy. A bad option throws a `RangeError` or `TypeError`.
 *
 * @example
 * const policy = Policy.make({
 *   attempts: 5,
 *   backoff: Backoff.exponential("200 millis").pipe(Backoff.capped("5 seconds"), Jitter.full)
 * })
 * fetchUser("42").pipe(Retry.run(policy))
 */
export const make = <E = unknown, A = unknown, X = never, R = never, XB = X, RB = R>(
  options?: Options<E, A, X, R, XB, RB>
): Policy<E, A, X | NoInfer<XB>, R | NoInfer<RB>> => typed(policyValue(settingsOf(options)))

/**
 * A policy for calls that are safe to repeat. It retries what `Classifier.transient` knows, and waits as the default backoff
 * does, or as long as the error asks. The options replace parts, so pipe a `backoff` of your own through `Backoff.hinted`.
 *
 * @example
 * await Retry.promise(() => stripe.customers.retrieve(id), Policy.transient({ attempts: 5 }))
 */
export const transient = <E = unknown, A = unknown, X = never, R = never, XB = X, RB = R>(
  options: Options<E, A, X, R, XB, RB> = {}
): Policy<E, A, X | NoInfer<XB>, R | NoInfer<RB>> => {
  const withHints = Backoff.hinted()
  const backoff = Object.assign(withHints(CurrentDefaults.defaultValue().backoff), { [FromDefault]: withHints })
  const base = settingsOf({ retryOn: Classifier.transient, backoff })
  return typed(policyValue(derive(base, checkParts("Policy.transient", options))))
}

/** Replaces the given parts and keeps the rest, piped steps included. `backoff` and `schedule` replace each other. */
export const extend: {
  <E, A, X, R, E2 extends E = E, A2 extends A = A, X2 = never, R2 = never, XB = X2, RB = R2>(
    self: Policy<E, A, X, R>,
    options: Options<E2, A2, X2, R2, XB, RB>
  ): Policy<E2, A2, X | X2 | NoInfer<XB>, R | R2 | NoInfer<RB>>
  // The second member of the union is what lets inline callbacks infer `E2` and `A2` from the pipe.
  <E2 = unknown, A2 = unknown, X2 = never, R2 = never, XB = X2, RB = R2>(
    options: Options<E2, A2, X2, R2, XB, RB>
  ): <E, A, X = never, R = never>(
    self: Policy<E, A, X, R> | Policy<E2, A2>
  ) => Policy<E & E2, A & A2, X | X2 | NoInfer<XB>, R | R2 | NoInfer<RB>>
} = /* @__PURE__ */ piped(isPolicy, (options: unknown) => {
  const parts = { ...checkParts("Policy.extend", options) }
  return (self: Settings) => policyValue(derive(settingsOf(self), parts))
})

/** Replaces the name. */
export const named: {
  <E, A, X, R>(self: Policy<E, A, X, R>, name: string): Policy<E, A, X, R>
  (name: string): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X, R>
} = /* @__PURE__ */ piped(isPolicy, (name: string) => extend({ name: check.string("name", name) }))

const guarded =
  (guards: Guards) =>
  (self: Settings): Settings =>
    policyValue(derive(settingsOf(self), {}, guards))

/** The options of `attemptTimeout`. */
export interface TimeoutOptions {
  /**
   * `false` makes a timeout end the run, as for a write that may have been applied. Default: true, unless `retryOn` is
   * `Classifier.unapplied`.
   */
  readonly retry?: boolean | undefined
}

/**
 * Interrupts an attempt that takes longer than `duration`, and retries it without asking `retryOn`. As the last failure
 * it is an `AttemptTimeoutError`. Like every piped step, it replaces an earlier one of its kind.
 *
 * @example
 * Policy.make({ attempts: 5 }).pipe(Policy.attemptTimeout("2 seconds"))
 */
export const attemptTimeout: {
  <E, A, X, R>(
    self: Policy<E, A, X, R>,
    duration: Duration.Input,
    options?: TimeoutOptions
  ): Policy<E, A, X | AttemptTimeoutError, R>
  (
    duration: Duration.Input,
    options?: TimeoutOptions
  ): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X | AttemptTimeoutError, R>
} = /* @__PURE__ */ piped(isPolicy, (duration: Duration.Input, options?: TimeoutOptions) => {
  const millis = check.positive("attemptTimeout", duration)
  const { retry } = check.options("Policy.attemptTimeout", options ?? {}, ["retry"])
  if (retry !== undefined) check.oneOf("retry", retry, [true, false])
  return guarded({ attemptTimeout: Timers.attemptTimeout(millis, retry) })
})

/**
 * Ends the run after `duration`. An attempt that it interrupts fails with `DeadlineExceededError`. No wait begins that would
 * end at or past it, in this policy or one nested inside: that run ends at once with its own last error.
 *
 * @example
 * Policy.make({ attempts: 5 }).pipe(Policy.attemptTimeout("2 seconds"), Policy.deadline("8 seconds"))
 */
export const deadline: {
  <E, A, X, R>(self: Policy<E, A, X, R>, duration: Duration.Input): Policy<E, A, X | DeadlineExceededError, R>
  (duration: Duration.Input): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X | DeadlineExceededError, R>
} = /* @__PURE__ */ piped(isPolicy, (duration: Duration.Input) =>
  guarded({ deadline: Timers.deadline(check.positive("deadline", duration)) })
)

/**
 * Makes each retry need the budget's consent. First attempts never do. A refusal, or too long a wait in its queue, ends the
 * run with its real error.
 *
 * @example
 * const budget = Budget.makeUnsafe()
 * const reads = Policy.transient().pipe(Policy.budget(budget))
 * const writes = Policy.make({ retryOn: Classifier.unapplied }).pipe(Policy.budget(budget))
 */
export const budget: {
  <E, A, X, R>(self: Policy<E, A, X, R>, budget: Budget): Policy<E, A, X, R>
  (budget: Budget): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X, R>
} = /* @__PURE__ */ piped(isPolicy, (shared: Budget) => guarded({ budget: guardOf(shared) }))

/**
 * For graceful shutdown. Once `signal` aborts, running attempts finish undisturbed, and no retry or hedged copy starts. A run
 * that is waiting ends at once with its last outcome, as `Exhausted` with the reason `"total"`. A later run gets one call.
 *
 * @example
 * const shutdown = new AbortController()
 * process.once("SIGTERM", () => shutdown.abort())
 * const policy = Policy.transient({ attempts: 8 }).pipe(Policy.stopOn(shutdown.signal))
 */
export const stopOn: {
  <E, A, X, R>(self: Policy<E, A, X, R>, signal: AbortSignal): Policy<E, A, X, R>
  (signal: AbortSignal): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X, R>
} = /* @__PURE__ */ piped(isPolicy, (signal: AbortSignal) => {
  if (typeof signal?.aborted !== "boolean") check.refuse("the signal of Policy.stopOn", signal, "an AbortSignal")
  return guarded({ stop: Stops.stopOn(signal) })
})

/** The options of `hedge`. */
export interface HedgeOptions {
  /** How long the running copies must be silent before another starts. */
  readonly after: Duration.Input
  /** The most copies at a time, beside the first. Default: 1. */
  readonly max?: number | undefined
  /**
   * Hedges at this percentile, such as 95, of the recent successful calls of this policy and those derived from it. So build
   * the policy once. `after` serves until there are enough: 20, or 100 for the 99th. Default: `after` alone.
   */
  readonly percentile?: number | undefined
}

/**
 * Races a slow attempt against further copies, so use it only for work that is safe to repeat. The limit and the budget
 * count each copy. The first accepted result or fatal error wins, and the rest are interrupted.
 *
 * @example
 * Policy.make().pipe(Policy.hedge({ after: "50 millis", percentile: 95 }))
 */
export const hedge: {
  <E, A, X, R>(self: Policy<E, A, X, R>, options: HedgeOptions): Policy<E, A, X, R>
  (options: HedgeOptions): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X, R>
} = /* @__PURE__ */ piped(isPolicy, (options: HedgeOptions) => {
  const { after, max = 1, percentile } = check.options("Policy.hedge", options, ["after", "max", "percentile"])
  const millis = check.wait("after", after)
  check.count("max", max, 1)
  if (percentile === undefined) return guarded({ hedge: Hedges.hedge(millis, max) })
  check.number("percentile", percentile, "a number from 1 to below 100, such as 95", (n) => n >= 1 && n < 100)
  return (self: Settings) => guarded({ hedge: Hedges.hedgeAt(percentile, millis, max) })(self)
})

/**
 * Replaces the defaults of every run beneath the Layer. A part that it leaves out keeps the enclosing default, and
 * `attempts` or `termination` replaces the whole limit.
 */
export const defaults = (
  options: Pick<Options, "attempts" | "termination" | "backoff" | "retryOn" | "monitor">
): Layer.Layer<never> => {
  const parts = {
    ...checkParts("Policy.defaults", options, ["attempts", "termination", "backoff", "retryOn", "monitor"])
  }
  const layer = Layer.effect(
    CurrentDefaults,
    Effect.map(CurrentDefaults, (outer) => ({
      attempts: limitOf(parts, outer).attempts,
      termination: limitOf(parts, outer).termination,
      backoff: parts.backoff ?? outer.backoff,
      retryOn: parts.retryOn ?? outer.retryOn,
      monitor: parts.monitor ?? outer.monitor
    }))
  )
  // What it builds depends on where it stands, so one use must not be remembered for the next.
  return Layer.fresh(layer)
}

/**
 * The policy's waits, limit and `retryOn` as a Schedule, whose output is the wait. It reads time only from its own step,
 * so a workflow can replay it, and `elapsed` counts from the first failure. It has no monitor, `beforeRetry` or piped steps.
 */
export const toSchedule = <E = unknown, X = never, R = never>(
  policy: Input<E, never, X, R>
): Schedule<Duration.Duration, E, Exclude<X, AttemptTimeoutError | DeadlineExceededError>, NoInfer<R>> =>
  typed(Scheduled.toSchedule(settingsOf(policy)))

/** What `preview` gives. */
export type { Preview } from "./internal/inspect/public.ts"

/**
 * Works out a policy's waits without waiting, under the defaults in force. It steps the schedule, so any effects in that
 * are run. `failure` is what the backoff is shown. Default: `undefined`.
 */
export const preview = <X = never, R = never>(
  policy?: Options<never, never, X, R> | Schedule<unknown, unknown, X, R>,
  options: { readonly failure?: unknown } = {}
): Effect.Effect<Preview, Exclude<X, AttemptTimeoutError | DeadlineExceededError>, NoInfer<R>> =>
  typed(Previews.preview(settingsOf(policy), check.options("Policy.preview", options, ["failure"]).failure))
