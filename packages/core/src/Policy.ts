import * as Backoff from "@reprise/schedules/Backoff"
import * as Classifier from "@reprise/schedules/Classifier"
import type * as Termination from "@reprise/schedules/Termination"
import { check, piped, typed } from "@reprise/schedules/internal"
import type { ConfigError } from "effect/Config"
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
import * as Configs from "./internal/config.ts"
import { CurrentDefaults, FromDefault, limitOf } from "./internal/policy/defaults.ts"
import type { Guards } from "./internal/policy/guards.ts"
import type { Upcoming } from "./internal/policy/public.ts"
import { checkParts, derive, isPolicy, type Settings, settingsOf } from "./internal/policy/settings.ts"
import { policyValue } from "./internal/policy/value.ts"
import * as Throttles from "./internal/throttle/throttle.ts"
import type { Monitor } from "./Monitor.ts"
import type { Throttle } from "./Throttle.ts"

/**
 * The options that say what to retry, how long to wait and when to stop. An option set to `undefined` counts as not
 * set, and an unknown option throws. In every duration, a bare number means milliseconds.
 *
 * `E` and `A` are the errors and results that the policy can examine. `X` is the errors that it can add, and `R` the
 * services that it needs. Two more type parameters, for the errors and services of `beforeRetry`, default to `X` and
 * `R`.
 */
export interface Options<in E = unknown, in A = unknown, out X = never, out R = never, out XB = X, out RB = R> {
  /** A name for the operation, shown in events and logs. Default: none, and logs say "operation". */
  readonly name?: string | undefined
  /**
   * The maximum number of calls, including the first, or `Infinity`. Default: 3, unless you set a `termination` or a
   * `schedule`.
   */
  readonly attempts?: number | undefined
  /**
   * A rule for when to stop, such as a time limit. If you also set `attempts`, the run stops at whichever comes first.
   * Default: none.
   */
  readonly termination?: Termination.Termination | undefined
  /**
   * How long to wait between attempts. Its input type is `unknown`, because it receives timeouts and rejected results
   * as well as your errors. Default: `Backoff.fibonacci` from 100 ms, capped at 30 seconds, with `Jitter.equal`.
   */
  readonly backoff?: Schedule<unknown, unknown, X, R> | undefined
  /**
   * A Schedule that decides both the waits and when to stop. It replaces `backoff` and the default of 3 attempts, so a
   * Schedule that never ends retries for ever. Default: none.
   */
  readonly schedule?: Schedule<unknown, unknown, X, R> | undefined
  /**
   * Which errors to retry. Returning `undefined` retries, so end an optional chain with `?? false`. Defects are never
   * retried, but with Promises and blocking code, anything thrown is an error. It is not asked about the policy's own
   * `attemptTimeout`, which is retried unless it has `{ retry: false }`. Default: every typed error, except one
   * from a nested write that may have been applied.
   */
  readonly retryOn?: Classifier.Classifier<E> | undefined
  /**
   * Which successful results to reject and retry. Errors are still retried too, under the same limit, unless you add
   * `retryOn: () => false`. If the run gives up, it returns the last result and does not fail. Default: none.
   */
  readonly retryOnResult?: Classifier.Classifier<A> | undefined
  /**
   * Receives an event for each retry and for the end of the run. Default: failures go to Effect's Logger at the Debug
   * level, which is normally hidden.
   */
  readonly monitor?: Monitor<E, A, R> | undefined
  /**
   * Runs before each retry, for example to reconnect. It is called after the attempt limit and the deadline have
   * allowed the retry, and before the budget is asked and the wait begins. A returned Effect or Promise is awaited, and
   * that time counts toward every time limit. Return `false` to end the run with its last failure. A deadline ends a
   * slow callback, but `stopOn` does not. If it fails, the run fails too. It is not called for a hedged copy. Default:
   * none.
   */
  readonly beforeRetry?: ((upcoming: Upcoming<E, A>) => Answer<XB, RB>) | undefined
  /**
   * Whether a retry may repeat the writes inside the run, such as a transaction or a POST through `HttpRetry`.
   *
   * Use `false` for a job that must not write twice. Once a write has been sent, and is not known to have had no
   * effect, the attempt is the last, even if the write succeeded. A write that an abandoned attempt has not yet sent
   * throws instead. It cannot be combined with hedging. A Promise run needs `AsyncLocalStorage` for it, which browsers lack.
   *
   * Use `true` for a worker that must always restart. Each failure is then judged as if the writes were reads.
   *
   * Default: the run does not retry a write's own failure, or a timeout that cut a write short, but does retry any
   * other failure.
   */
  readonly repeatWrites?: boolean | undefined
}

/** The argument of `beforeRetry`. */
export type { Upcoming } from "./internal/policy/public.ts"

// This is not `unknown` or `object`, because those would accept an Effect and lose its errors and services.
/** What `beforeRetry` may return. */
type Answer<X, R> = Effect.Effect<unknown, X, R> | PromiseLike<unknown> | void | null | string | number | boolean

/**
 * An immutable set of retry options, which any number of runs can share. You can read each option from it, and one that
 * was not set is `undefined`.
 *
 * To export a policy or a budget from a library that emits declarations, import `Policy` or `Budget` in that file, or
 * TypeScript cannot name the type.
 */
export interface Policy<in E = unknown, in A = unknown, out X = never, out R = never>
  extends Options<E, A, X, R>, Pipeable {
  readonly "~reprise/Policy": true
  /** Describes the policy in one line. It shows the built-in defaults, and not those set by `Policy.defaults`. */
  toString(): string
}

/**
 * What you can pass as a policy: a `Policy`, a plain object of options, or a Schedule. A Schedule is short for
 * `{ schedule }`.
 */
export type Input<E = unknown, A = unknown, X = never, R = never, XB = X, RB = R> =
  | Policy<E, A, X, R>
  | Options<E, A, X, R, XB, RB>
  | Schedule<unknown, E, X, R>

/**
 * Builds a policy from options. By default it makes up to 3 attempts and retries every typed error. An invalid option
 * throws a `RangeError` or a `TypeError`.
 *
 * Give a shared policy its error type, as in `Policy.make<PaymentError>`, so that its callbacks are typed and a
 * misspelt tag does not compile.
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
 * Builds a policy that retries only temporary failures, such as a lost connection or a 503. Use it for calls that are
 * safe to repeat. It does not retry an error that `Classifier.transient` does not recognise, such as a plain
 * `new Error("...")`.
 *
 * It uses the default backoff, and waits longer if the error asks for that, as with `Retry-After`. If you set your own
 * `backoff`, pipe it through `Backoff.hinted` to keep this behaviour.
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

/**
 * Returns a copy of a policy with some options replaced. Everything else is kept, including piped steps such as a
 * timeout. Setting `backoff` removes a `schedule`, and setting `schedule` removes a `backoff`. Use it in place of a
 * spread, which is refused if the policy has piped steps.
 *
 * @example
 * const standard = Policy.transient().pipe(Policy.attemptTimeout("2 seconds"))
 * const patient = Policy.extend(standard, { attempts: 10 })
 */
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

/** Returns a copy of a policy with another name, which is shown in events and logs. */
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
   * Whether to retry an attempt that timed out. Set it to `false` for a write, which may have been applied even though
   * no answer came. Default: true, unless `retryOn` is `Classifier.unapplied`.
   */
  readonly retry?: boolean | undefined
}

/**
 * Limits how long each attempt may take. A slower attempt is interrupted and retried without asking `retryOn`, unless
 * it was making a write that may have been applied. If the last attempt times out, the run fails with
 * `AttemptTimeoutError`.
 *
 * Like every piped step, a second `attemptTimeout` replaces the first.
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
 * Limits how long the whole run may take, including its waits. If an attempt is still running at the deadline, it is
 * interrupted, and the run fails with `DeadlineExceededError`.
 *
 * If the next wait would reach the deadline, the run does not wait, but ends at once with its own last error. Effect
 * runs nested inside this one follow the same rule. A Promise run does so only if you pass it the attempt's services as
 * its `context`; `Retry.within` gives Promise runs a deadline at any depth.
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
 * Makes every retry ask a shared budget for permission. First attempts never ask. If the budget refuses, or the retry
 * waits too long in its queue, the run ends with its own last error.
 *
 * @example
 * const budget = Budget.adaptive()
 * const reads = Policy.transient().pipe(Policy.budget(budget))
 * const writes = Policy.make({ retryOn: Classifier.unapplied }).pipe(Policy.budget(budget))
 */
export const budget: {
  <E, A, X, R>(self: Policy<E, A, X, R>, budget: Budget): Policy<E, A, X, R>
  (budget: Budget): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X, R>
} = /* @__PURE__ */ piped(isPolicy, (shared: Budget) => guarded({ budget: guardOf(shared) }))

/**
 * Makes every attempt, the first included, take a turn from a shared throttle. Time in its queue counts toward a
 * deadline, but not toward the attempt timeout. Retries go before first attempts.
 *
 * If the run gives up waiting, a retry ends with its last error or result. A first attempt has none, so it fails with
 * `DeadlineExceededError`, whose `cause` is the service's latest refusal. A run inside another that holds a turn from
 * the same throttle uses that turn.
 *
 * @example
 * const policy = Policy.transient({ attempts: 8 }).pipe(Policy.throttle(Throttle.adaptive()))
 */
export const throttle: {
  <E, A, X, R>(self: Policy<E, A, X, R>, throttle: Throttle): Policy<E, A, X | DeadlineExceededError, R>
  (throttle: Throttle): <E, A, X, R>(self: Policy<E, A, X, R>) => Policy<E, A, X | DeadlineExceededError, R>
} = /* @__PURE__ */ piped(isPolicy, (shared: Throttle) => guarded({ throttle: Throttles.guardOf(shared) }))

/**
 * Stops retrying once `signal` aborts, for a graceful shutdown. Attempts that are running finish undisturbed, but no
 * retry or hedged copy starts. A run that starts later still makes one attempt.
 *
 * A run that is waiting ends at once with its last error or result. Its event is `Exhausted`, with the reason
 * `"total"`. So that it can return that outcome, it keeps it during each wait: an unread response holds its connection,
 * and a result that `Retry.scoped` rejected stays open.
 *
 * A second `stopOn` replaces the first, so combine signals with `AbortSignal.any`.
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
  /** How long to wait for an answer before starting another copy. */
  readonly after: Duration.Input
  /** The maximum number of extra copies that run at the same time. Default: 1. */
  readonly max?: number | undefined
  /**
   * Starts a copy when an attempt is slower than this percentile, such as 95, of recent successful calls. The timings
   * are kept in the policy and shared with those derived from it, so build the policy once. `after` is used until there
   * are enough timings: 20, or 100 for the 99th percentile. Default: always use `after`.
   */
  readonly percentile?: number | undefined
}

/**
 * Starts another copy of an attempt that is slow, and uses whichever answers first. Use it only for work that is safe
 * to repeat.
 *
 * Each copy counts as an attempt, and as a retry in the budget. A copy that the budget cannot allow at once is not
 * made. The first accepted result, or the first error that is not retried, ends the run and interrupts the other
 * copies.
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
  if (percentile !== undefined)
    check.number("percentile", percentile, "a number from 1 to below 100, such as 95", (n) => n >= 1 && n < 100)
  return (self: Settings) => guarded({ hedge: Hedges.hedge(millis, max, percentile) })(self)
})

/**
 * A Layer that changes the default options for every run that it is provided to. A policy's own options still win. A
 * Promise or blocking run sees them only through its `context` option or that of `Retry.within`.
 *
 * An option that you leave out keeps its current default. The exception is that `attempts` and `termination` form one
 * limit, so setting either replaces both.
 *
 * @example
 * Retry.run(fetchUser("42")).pipe(Effect.provide(Policy.defaults({ monitor: Monitor.log() })))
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
  // The result depends on the enclosing defaults, so Effect must not reuse one build of the Layer for another place.
  return Layer.fresh(layer)
}

/**
 * Reads a policy from Effect's `ConfigProvider`, by default the environment. With the prefix `"RETRY"`:
 *
 * - `RETRY_ATTEMPTS`, `RETRY_TIMEOUT` (of one attempt) and `RETRY_DEADLINE` replace those of `base`. Its `termination`
 *   still applies.
 * - `RETRY_BASE`, `RETRY_CAP` and `RETRY_JITTER` (none, equal or full) make a doubling backoff. They default to 100 ms,
 *   30 seconds and equal. Setting any of them replaces the `backoff` of `base`, with any limit inside it, but keeps what
 *   `Backoff.hinted` added. They are refused if `base` has a `schedule`.
 *
 * A duration needs a unit, as in `200ms`, `30s` or `0.5 seconds`. Case and surrounding spaces are ignored, and an empty
 * value is unset. Bad values fail with one `ConfigError`, which names each variable. Default `base`: `Policy.make()`.
 *
 * The policy's type always has both timeout errors, because either limit may be set. Match the `ConfigError` by its
 * tag, as it is not an instance of Effect's class.
 *
 * @example
 * const policy = await Effect.runPromise(Policy.config("RETRY", Policy.transient({ attempts: 5 })))
 */
export const config = <E = unknown, A = unknown, X = never, R = never, XB = X, RB = R>(
  prefix: string,
  base?: Policy<E, A, X, R> | Options<E, A, X, R, XB, RB>
): Effect.Effect<
  Policy<E, A, X | NoInfer<XB> | AttemptTimeoutError | DeadlineExceededError, R | NoInfer<RB>>,
  ConfigError
> => typed(Configs.config(prefix, settingsOf(base)))

/**
 * Converts a policy to a Schedule, for code such as `Effect.retry`. The Schedule keeps the waits, the limit and
 * `retryOn`, and outputs each wait. It leaves out the monitor, `retryOnResult`, `beforeRetry` and piped steps such as
 * timeouts.
 *
 * Elapsed time counts from the first failure. The Schedule reads no clock of its own, so a workflow can replay it.
 *
 * `retryOn` judges whatever the Schedule is given. In `Activity.retry` that is a decoded copy of the error, in a
 * `PersistedQueue` it is the attempt's number, and in an `ExecutionPlan` it is at first the previous step's error.
 */
export const toSchedule = <E = unknown, X = never, R = never>(
  policy: Input<E, never, X, R>
): Schedule<Duration.Duration, E, Exclude<NoInfer<X>, AttemptTimeoutError | DeadlineExceededError>, NoInfer<R>> =>
  typed(Scheduled.toSchedule(settingsOf(policy)))

/** The result of `preview`. */
export type { Preview } from "./internal/inspect/public.ts"

/**
 * Calculates a policy's waits without waiting, so that you can check its worst case. It takes `Policy.defaults` into
 * account. If the schedule contains effects, they are run. The bounds can be wrong if a higher random number shortens a
 * wait, or if jitter is added to a wait that depends on the time, as with `Schedule.fixed`.
 *
 * If your backoff depends on the error, pass an example as `failure`, which every attempt then fails with. Default:
 * `undefined`.
 *
 * @example
 * const { waits, worstTotal } = await Effect.runPromise(Policy.preview({ attempts: 5 }))
 */
export const preview = <X = never, R = never>(
  policy?: Options<never, never, X, R> | Schedule<unknown, unknown, X, R>,
  options: { readonly failure?: unknown } = {}
): Effect.Effect<Preview, Exclude<NoInfer<X>, AttemptTimeoutError | DeadlineExceededError>, NoInfer<R>> =>
  typed(Previews.preview(settingsOf(policy), check.options("Policy.preview", options, ["failure"]).failure))
