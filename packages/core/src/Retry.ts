import { check, piped, typed, type Work } from "@reprise/schedules/internal"
import type { Context } from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Option } from "effect/Option"
import { isIterable, type Predicate, type Refinement } from "effect/Predicate"
import type { Schedule } from "effect/Schedule"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import type { BatchIncompleteError, NotReadyError } from "./Errors.ts"
import type * as Event from "./Event.ts"
import { attemptOf } from "./internal/engine/attemptContext.ts"
import * as Total from "./internal/guards/total.ts"
import type { Attempt } from "./internal/policy/public.ts"
import { settingsFor, settingsOf } from "./internal/policy/settings.ts"
import * as Batches from "./internal/runners/batch.ts"
import { decorator } from "./internal/runners/decorator.ts"
import * as Effects from "./internal/runners/effect.ts"
import * as Layers from "./internal/runners/layer.ts"
import * as Promises from "./internal/runners/promise.ts"
import type {
  BatchProgress,
  PromiseAttempt,
  PromiseOptions,
  Report,
  SyncOptions,
  WithinOptions
} from "./internal/runners/public.ts"
import * as Scoped from "./internal/runners/scoped.ts"
import * as Streams from "./internal/runners/stream.ts"
import * as Blocking from "./internal/runners/sync.ts"
import * as Polling from "./internal/runners/until.ts"
import * as Within from "./internal/runners/within.ts"
import * as Wrappers from "./internal/runners/wrap.ts"
import type * as Policy from "./Policy.ts"

/** What the retried code can learn about the current attempt. */
export type { Attempt } from "./internal/policy/public.ts"
/** The options and results of the functions in this module. */
export type {
  BatchProgress,
  PromiseAttempt,
  PromiseOptions,
  Report,
  SyncOptions,
  WithinOptions
} from "./internal/runners/public.ts"

// Notes on the signatures below:
// - In a data-last signature, `& Effect<A, E, unknown>` lets inline callbacks infer `A` and `E` from the pipe.
// - An option that accepts anything, such as `Classifier.transient`, widens `A` and `E` to `unknown`. So `AP` and `EP`
//   repeat them, and are inferred from the pipe alone.
// - `[EP][Z]` works like `NoInfer<EP>`, but resolves to plain `EP`. `Classifier.tags` needs that for a generic error.
// - `NoInfer` in a result keeps `X` and `R2` from becoming `any` inside functions such as `Effect.all`.
// - `beforeRetry` has its own `XB` and `RB`, because TypeScript does not infer a union from two options.

/**
 * Two signatures that nobody can call. They are here only to improve compile errors.
 *
 * When no signature fits a call, TypeScript gives the call the type of the first signature with enough parameters. If
 * that were the data-first one, the error would blame the pipe, and not the wrong option inside it. There are two
 * because, once more than three signatures have failed, TypeScript 5 reports only the last, which names the mistake.
 */
type Mistaken<Args extends Array<unknown> = [policy: AnyOptions], Result = Step> = {
  (this: never, ...args: Args): Result
  (this: never, ...args: Partial<Args>): Result
}
type AnyOptions = Policy.Options<never, never, unknown, unknown>
type Step = <Self>(self: Self) => Self

/**
 * Retries an Effect that fails. By default it makes up to 3 attempts, and retries every typed error but no defect.
 *
 * When it gives up, it fails with the last attempt's error, unchanged. If it was retrying a result because of
 * `retryOnResult`, it returns that last result. The scoped resources of a failed attempt stay open; `scoped` releases
 * them.
 *
 * @example
 * fetchUser("42").pipe(Retry.run({ attempts: 5, retryOn: Classifier.tags("Unavailable") }))
 */
export const run: Mistaken & {
  <A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): Effect.Effect<A, E | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <E = unknown, A = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, AP = A, Z extends 0 = 0>(
    policy?: Policy.Input<E & [EP][Z], A & [AP][Z], X, R2, XB, RB>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<AP, EP, unknown>
  ) => Effect.Effect<A1, E1 | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
} = /* @__PURE__ */ typed(Effects.run)

/**
 * Retries an Effect as `run` does, and runs a fallback when no more retries are allowed, or its deadline passes.
 *
 * The fallback is not used for an error that the policy does not retry. Such an error still fails the Effect, so the
 * error type stays the same.
 *
 * @example
 * // The fallback gets the `Exhausted` event, not the error.
 * Retry.runOrElse(fetchUser("42"), { attempts: 5 }, (event) => Effect.succeed(`gave up: ${event.reason}`))
 */
export const runOrElse: {
  // A copy of the last signature. It comes first to improve compile errors, as `Mistaken` does elsewhere.
  <B, E3, R3, E = unknown, A = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, AP = A, Z extends 0 = 0>(
    policy: Policy.Input<E & [EP][Z], A & [AP][Z], X, R2, XB, RB> | undefined,
    orElse: (exhausted: Event.Exhausted<E & [EP][Z], A & [AP][Z]>) => Effect.Effect<B, E3, R3>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<AP, EP, unknown>
  ) => Effect.Effect<A1 | B, E1 | NoInfer<X | XB> | E3, R | NoInfer<R2 | RB> | R3>
  <A, E, R, B, E3, R3, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    policy: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB> | undefined,
    orElse: (exhausted: Event.Exhausted<NoInfer<E>, NoInfer<A>>) => Effect.Effect<B, E3, R3>
  ): Effect.Effect<A | B, E | NoInfer<X | XB> | E3, R | NoInfer<R2 | RB> | R3>
  <B, E3, R3, E = unknown, A = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, AP = A, Z extends 0 = 0>(
    policy: Policy.Input<E & [EP][Z], A & [AP][Z], X, R2, XB, RB> | undefined,
    orElse: (exhausted: Event.Exhausted<E & [EP][Z], A & [AP][Z]>) => Effect.Effect<B, E3, R3>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<AP, EP, unknown>
  ) => Effect.Effect<A1 | B, E1 | NoInfer<X | XB> | E3, R | NoInfer<R2 | RB> | R3>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown, orElse: (event: Event.Exhausted) => Work) => {
  const policy = settingsOf(input)
  check.func("orElse", orElse)
  return (self: Work) => Effects.runOrElse(self, policy, orElse)
})

/**
 * Retries an Effect as `run` does, and returns a `Report` of what happened. It succeeds even if the run failed, so look
 * at the report's `exit`.
 *
 * @example
 * fetchUser("42").pipe(
 *   Retry.report({ attempts: 5 }),
 *   Effect.tap((report) => Effect.log(`It took ${report.attempts} calls.`))
 * )
 */
export const report: Mistaken & {
  <A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): Effect.Effect<Report<A, E, NoInfer<X | XB>>, never, R | NoInfer<R2 | RB>>
  <E = unknown, A = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, AP = A, Z extends 0 = 0>(
    policy?: Policy.Input<E & [EP][Z], A & [AP][Z], X, R2, XB, RB>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<AP, EP, unknown>
  ) => Effect.Effect<Report<A1, E1, NoInfer<X | XB>>, never, R | NoInfer<R2 | RB>>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown) => {
  const policy = settingsOf(input)
  return (self: Work) => Effects.report(self, policy)
})

/**
 * Polls: repeats an Effect until its result passes `isReady`. If it gives up on a result that is not ready, it fails
 * with `NotReadyError`. If `isReady` is a type guard, it narrows the result.
 *
 * The default limit is still 3 attempts, so set a `termination`. Errors are retried too, under the same limit; set
 * `retryOn: () => false` to stop at the first one. A Schedule given as the policy receives both the errors and the
 * results that are not ready.
 *
 * @example
 * Retry.until(fetchJob("42"), (job) => job.status === "done", { termination: Termination.elapsed("1 minute") })
 */
export const until: MistakenUntil & {
  <A, E, R, B extends A, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    isReady: Refinement<NoInfer<A>, B>,
    policy?: Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): Effect.Effect<B, E | NotReadyError<A> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, E, R, B, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    isReady: Refinement<unknown, B>,
    policy?: Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): Effect.Effect<Narrowed<A, B>, E | NotReadyError<A> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    isReady: Predicate<NoInfer<A>>,
    policy?: Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): Effect.Effect<A, E | NotReadyError<A> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, B extends A, E = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, Z extends 0 = 0>(
    isReady: Refinement<A, B>,
    policy?: Input<E & [EP][Z], NoInfer<A>, X, R2, XB, RB>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<unknown, EP, unknown>
  ) => Effect.Effect<Narrowed<A1, B>, E1 | NotReadyError<A1> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, E = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, Z extends 0 = 0>(
    isReady: Predicate<A>,
    policy?: Input<E & [EP][Z], NoInfer<A>, X, R2, XB, RB>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<unknown, EP, unknown>
  ) => Effect.Effect<A1, E1 | NotReadyError<A1> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  // The next four take a value that is typed as the whole union `Policy.Input`, as a library's own option may be.
  <A, E, R, B extends A, P, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    isReady: Refinement<NoInfer<A>, B>,
    policy: WholeInput<P> & (Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB> | undefined)
  ): Effect.Effect<B, E | NotReadyError<A> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, E, R, P, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    isReady: Predicate<NoInfer<A>>,
    policy: WholeInput<P> & (Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB> | undefined)
  ): Effect.Effect<A, E | NotReadyError<A> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, B extends A, P, E = unknown, X = never, R2 = never, XB = X, RB = R2>(
    isReady: Refinement<A, B>,
    policy: WholeInput<P> & (Policy.Input<E, NoInfer<A>, X, R2, XB, RB> | undefined)
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>
  ) => Effect.Effect<Narrowed<A1, B>, E1 | NotReadyError<A1> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <A, P, E = unknown, X = never, R2 = never, XB = X, RB = R2>(
    isReady: Predicate<A>,
    policy: WholeInput<P> & (Policy.Input<E, NoInfer<A>, X, R2, XB, RB> | undefined)
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>
  ) => Effect.Effect<A1, E1 | NotReadyError<A1> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  // Repeated, because TypeScript reports a mistake against the last signature.
  <A, E = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, Z extends 0 = 0>(
    isReady: Predicate<A>,
    policy?: Input<E & [EP][Z], NoInfer<A>, X, R2, XB, RB>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<unknown, EP, unknown>
  ) => Effect.Effect<A1, E1 | NotReadyError<A1> | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
} = /* @__PURE__ */ piped(Effect.isEffect, (isReady: Predicate<unknown>, input: unknown) => {
  check.func("the test of Retry.until", isReady)
  const policy = settingsOf(input)
  return (self: Work) => Polling.until(self, isReady, policy)
})

/**
 * The policy of `until` and `batch`. It is like `Policy.Input`, but a Schedule must accept results as well as errors.
 */
type Input<E, A, X, R, XB, RB> =
  | Policy.Policy<E, A, X, R>
  | Policy.Options<E, A, X, R, XB, RB>
  | (Schedule<unknown, E, X, R> & Schedule<unknown, A, unknown, unknown>)

type AnySchedule = Schedule<unknown, never, unknown, unknown>

/** `P`, if it may be a Schedule and may be something else. */
type WholeInput<P> = P &
  ([Extract<P, AnySchedule>] extends [never] ? never : [P] extends [AnySchedule] ? never : unknown)

// A call with two arguments may be data-first or data-last, so the result type must fit both.
type MistakenUntil = Mistaken<
  [isReady: Predicate<never>, policy: AnyOptions],
  Effect.Effect<never> & ((self: unknown) => Effect.Effect<never>)
>

/** The result type `A`, narrowed by a type guard for `B`. */
type Narrowed<A, B> = [B] extends [A] ? B : A & B

/**
 * Sends a batch to an API that may accept only part of it, and sends the rest again.
 *
 * `send` returns an Effect of the items that were not accepted, which is an empty array when it is done. If it fails,
 * the same items are sent again. Whenever fewer items are left, the attempt count and the backoff start over, with that
 * call as the first. So `attempts: 1` never sends the rest. Returning more items than were sent is a defect.
 *
 * If the run gives up, or meets an error that it does not retry, it fails with `BatchIncompleteError`, whose
 * `remaining` holds the items that are left. A run around the batch does not retry that error by default, because it
 * would send the accepted items again. A policy with hedging or `retryOnResult` throws.
 *
 * @example
 * declare const put: (ids: Array<string>) => Effect.Effect<{ unprocessed: Array<string> }, Error>
 * Retry.batch(ids, (pending) => Effect.map(put(pending), (reply) => reply.unprocessed), { attempts: 5 })
 */
export const batch = <A, E, R, X = never, R2 = never, XB = X, RB = R2>(
  items: Iterable<A>,
  send: (pending: Array<A>) => Effect.Effect<ReadonlyArray<NoInfer<A>>, E, R>,
  policy?: Input<NoInfer<E>, BatchProgress, X, R2, XB, RB>
): Effect.Effect<void, BatchIncompleteError<A, E | NoInfer<X | XB>>, R | NoInfer<R2 | RB>> => {
  const settings = settingsFor("Retry.batch", policy, {
    hedge: "two copies would each write the items",
    retryOnResult: "`send` says what is sent again, by the items that it gives"
  })
  check.func("Retry.batch's send", send)
  if (!isIterable(items) || typeof items === "string") throw new TypeError("Retry.batch's items must be an array")
  return typed(Batches.batch([...items], typed(send), settings))
}

/**
 * Retries an Effect that acquires resources, and releases those of each failed attempt before the next one starts. The
 * resources of the result that is returned stay open until your own Scope closes.
 *
 * If an attempt's result is rejected, or a hedged copy beats it, its finalizers see an interruption. A rejected result
 * is still open while the schedule, `beforeRetry` and the monitor run, so they must not wait for the same resource.
 * With `Policy.stopOn`, a throttle or a budget's queue, it stays open during the wait too.
 *
 * @example
 * const connection = Effect.acquireRelease(connect, (socket) => socket.close)
 * Retry.scoped(Effect.tap(connection, (socket) => socket.handshake), { attempts: 5 })
 */
export const scoped: Mistaken & {
  <A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    self: Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): Effect.Effect<A, E | NoInfer<X | XB>, R | NoInfer<R2 | RB> | Scope>
  <E = unknown, A = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, AP = A, Z extends 0 = 0>(
    policy?: Policy.Input<E & [EP][Z], A & [AP][Z], X, R2, XB, RB>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown> & Effect.Effect<AP, EP, unknown>
  ) => Effect.Effect<A1, E1 | NoInfer<X | XB>, R | NoInfer<R2 | RB> | Scope>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown) => {
  const policy = settingsOf(input)
  return (self: Work) => Scoped.scoped(self, policy)
})

/**
 * Retries building a Layer, and releases the resources of each failed attempt.
 *
 * Use the returned Layer everywhere in place of the original, because the original still has no retries. A Layer that
 * is shared is still built only once. A policy with hedging throws.
 *
 * If a shared dependency can fail, wrap that dependency itself, because its failure reaches all its users. Do not build
 * it on a `Layer.fresh` that holds a resource, which is released with the failed attempt.
 *
 * @example
 * const Database = DatabaseLive.pipe(Retry.layer({ termination: Termination.elapsed("30 seconds") }))
 */
export const layer: Mistaken & {
  <Out, E, In, X = never, R = never, XB = X, RB = R>(
    self: Layer.Layer<Out, E, In>,
    policy?: Policy.Input<NoInfer<E>, Context<NoInfer<Out>>, X, R, XB, RB>
  ): Layer.Layer<Out, E | NoInfer<X | XB>, In | NoInfer<R | RB>>
  <E = unknown, X = never, R = never, XB = X, RB = R, EP = E, Z extends 0 = 0>(
    policy?: Policy.Input<E & [EP][Z], Context<never>, X, R, XB, RB>
  ): <Out, E1, In>(
    self: Layer.Layer<Out, E1, In> & Layer.Layer<never, E, unknown> & Layer.Layer<never, EP, unknown>
  ) => Layer.Layer<Out, E1 | NoInfer<X | XB>, In | NoInfer<R | RB>>
} = /* @__PURE__ */ piped(Layer.isLayer, (input: unknown) => {
  const policy = settingsFor("Retry.layer", input, { hedge: "its copies would share one build of the Layer" })
  return (self: Layer.Layer<never, unknown>) => Layers.layer(self, policy)
})

/**
 * Limits the total number of retries that all the runs inside an Effect may make together.
 *
 * This covers nested Effect runs and forked fibers, and Promise runs that are given the Effect's services as their
 * `context`. A hedged copy counts as a retry. First attempts are always allowed. The count starts from zero each time
 * that the Effect is run.
 *
 * @example
 * // 10 retries for the whole batch, however many ids there are.
 * Effect.forEach(ids, (id) => Retry.run(fetchUser(id))).pipe(Retry.limitTotal(10))
 */
export const limitTotal: {
  <A, E, R>(self: Effect.Effect<A, E, R>, retries: number): Effect.Effect<A, E, R>
  (retries: number): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
} = /* @__PURE__ */ piped(Effect.isEffect, (retries: number) => {
  check.count("the retries of Retry.limitTotal", retries, 0)
  return (self: Work) => Total.limitTotal(self, retries)
})

/**
 * Lets the runs inside an Effect ignore the limits of the code around it. Those are deadlines, `limitTotal`, `within`,
 * and the request's time under `HttpRetry.middleware`. Use it for cleanup, and for background work that outlives its caller.
 *
 * An enclosing timeout does not wait for the COMMIT of a forked transaction inside it. Its writes still count as those of
 * the runs around it. It does not fork the Effect, and does not protect it from interruption.
 *
 * @example
 * Retry.run(fetchUser("42")).pipe(Retry.detached, Effect.forkDetach)
 */
export const detached = <A, E, R>(self: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  typed(Total.detached(typed(self)))

/**
 * Tells the retried Effect which attempt it is in. In nested runs it describes the innermost one, and outside any run
 * it describes a first attempt.
 *
 * @example
 * Effect.flatMap(Retry.attempt, ({ number }) => Effect.log(`This is attempt ${number}.`))
 */
export const attempt: Effect.Effect<Attempt> = /* @__PURE__ */ Effect.withFiberSucceed(({ context }) =>
  attemptOf(context)
)

/**
 * Retries a function that returns a Promise. By default it makes up to 3 attempts, and retries whatever the function
 * throws or rejects with. When it gives up, it rejects with the last error, unchanged.
 *
 * Pass the attempt's `signal` on to your call, so that a timeout can abort it. Errors have the type `unknown` in the
 * policy, since anything can be thrown. An invalid option also causes a rejection.
 *
 * The run does not inherit the deadline, `Policy.defaults`, logger or span of an Effect around it. Pass them as
 * `context`, or use `within`.
 *
 * @example
 * await Retry.promise(({ signal }) => axios.get(url, { signal }), Policy.transient({ attempts: 5 }))
 */
export const promise: {
  <A, B = never, R = never>(
    fn: (attempt: PromiseAttempt) => PromiseLike<A>,
    policy?: Policy.Input<unknown, NoInfer<A>, unknown, NoInfer<R>>,
    options?: PromiseOptions<NoInfer<A>, B, R>
  ): Promise<A | Awaited<NoInfer<B>>>
  // TypeScript checks a policy that has a result type before it has inferred that of `({ signal }) => ...`.
  <A extends P, B = never, R = never, P = unknown>(
    fn: (attempt: PromiseAttempt) => PromiseLike<A>,
    policy: Policy.Input<unknown, P, unknown, NoInfer<R>>,
    options?: PromiseOptions<NoInfer<A>, B, R>
  ): Promise<A | Awaited<NoInfer<B>>>
  // Repeated, because TypeScript reports a mistake against the last signature.
  <A, B = never, R = never>(
    fn: (attempt: PromiseAttempt) => PromiseLike<A>,
    policy?: Policy.Input<unknown, NoInfer<A>, unknown, NoInfer<R>>,
    options?: PromiseOptions<NoInfer<A>, B, R>
  ): Promise<A | Awaited<NoInfer<B>>>
} = /* @__PURE__ */ typed(Promises.promise)

/**
 * Calls an async function, and gives a deadline, a signal and Effect services to every run that starts inside it, at
 * any depth and after any `await`. Those runs also find the runs around them with no `signal` passed down.
 *
 * The deadline ends the runs, and not `fn`, which can still answer. A run ends with its last error, or with a
 * `DeadlineExceededError` that has that as its `cause`. In an Effect whose policy has no deadline, that is a defect.
 *
 * It needs `AsyncLocalStorage`, so in a browser it rejects with a `TypeError`.
 *
 * @example
 * await Retry.within({ deadline: "5 seconds" }, () => Retry.promise(() => stripe.customers.retrieve(id)))
 */
export const within: <A>(options: WithinOptions, fn: () => A) => Promise<Awaited<A>> = /* @__PURE__ */ typed(
  Within.within
)

/** Makes a function that returns a Promise fail to compile. */
type Blocks<A> = [Extract<0 extends 1 & A ? never : A, PromiseLike<unknown>>] extends [never]
  ? unknown
  : "this function returns a Promise: use Retry.promise or Retry.wrap"

/**
 * Retries a synchronous function. It blocks the thread between attempts, so use it in scripts and not in a server.
 *
 * It throws a `TypeError` if the function returns a Promise, if the policy needs concurrency (as a timeout, hedging, a
 * throttle, a budget that waits or uses Redis, or an asynchronous schedule or `beforeRetry` does), or if the thread may
 * not block, as on a browser's main thread. If `context` holds a test clock, each wait moves that clock forward. Fake
 * timers do not shorten the waits, and an asynchronous monitor is not awaited.
 *
 * @example
 * Retry.sync(() => renameSync("report.tmp", "report.csv"), { attempts: 5, backoff: Backoff.constant("50 millis") })
 */
export const sync: {
  <A, B = never, R = never>(
    fn: ((attempt: Attempt) => A) & Blocks<A>,
    policy?: Policy.Input<unknown, NoInfer<A>, unknown, NoInfer<R>>,
    options?: SyncOptions<NoInfer<A>, B, R>
  ): A | NoInfer<B>
  // These two are here for the same reasons as in `promise`.
  <A extends P, B = never, R = never, P = unknown>(
    fn: ((attempt: Attempt) => A) & Blocks<A>,
    policy: Policy.Input<unknown, P, unknown, NoInfer<R>>,
    options?: SyncOptions<NoInfer<A>, B, R>
  ): A | NoInfer<B>
  <A, B = never, R = never>(
    fn: ((attempt: Attempt) => A) & Blocks<A>,
    policy?: Policy.Input<unknown, NoInfer<A>, unknown, NoInfer<R>>,
    options?: SyncOptions<NoInfer<A>, B, R>
  ): A | NoInfer<B>
} = /* @__PURE__ */ typed((fn: never, policy: unknown, options?: SyncOptions) =>
  Blocking.sync(fn, Blocking.blockingPolicy(policy), options)
)

/**
 * Returns a retrying version of a function that returns an Effect or a Promise. Each attempt calls the function again,
 * with the same `this` and arguments. An async generator is retried, and timed, only until its first item.
 *
 * The function gets no abort signal, so use `promise` for a call that a timeout should abort. Under a throttle, declare
 * a function that returns a Promise as `async`, or its very first call does not wait for a turn.
 *
 * If the function throws before it has ever returned, its kind is unknown, so the result works as both: awaited, it
 * retries, and run as an Effect, it dies. Its rejection is never reported as unhandled.
 *
 * @example
 * const getCustomer = Retry.wrap((id: string) => stripe.customers.retrieve(id), Policy.transient())
 * await getCustomer("cus_42")
 */
export const wrap: {
  <This, Args extends Array<unknown>, A>(
    fn: (this: This, ...args: Args) => PromiseLike<A>,
    policy?: Policy.Input<unknown, NoInfer<A>, unknown>
  ): (this: This, ...args: Args) => Promise<A>
  <This, Args extends Array<unknown>, A, Return, Next>(
    fn: (this: This, ...args: Args) => AsyncGenerator<A, Return, Next>,
    policy?: Policy.Input<unknown, unknown, unknown>
  ): (this: This, ...args: Args) => AsyncGenerator<A, Return, Next>
  <This, Args extends Array<unknown>, A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    fn: (this: This, ...args: Args) => Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): (this: This, ...args: Args) => Effect.Effect<A, E | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
} = /* @__PURE__ */ typed((fn: never, policy: unknown) => Wrappers.wrap(fn, settingsOf(policy)))

/**
 * Returns a retrying version of a synchronous function. Like `sync`, it blocks the thread between attempts. A
 * `function*` is retried until its first item.
 *
 * @example
 * const rename = Retry.wrapSync(renameSync, { attempts: 5 })
 * rename("report.tmp", "report.csv")
 */
export const wrapSync = <This, Args extends Array<unknown>, A>(
  fn: ((this: This, ...args: Args) => A) & Blocks<A>,
  policy?: Policy.Input<unknown, NoInfer<A>, unknown>
): ((this: This, ...args: Args) => A) => typed(Wrappers.wrapSync(typed(fn), Blocking.blockingPolicy(policy)))

type ResultOf<Method> = Method extends (...args: infer _Args) => infer Result ? Result : never

/** Makes a method fail to compile unless its result suits the policy, and already declares what the policy adds. */
type Suits<Result, E, A, X, R> = [Result] extends [Effect.Effect<infer A1, infer E1, infer R1>]
  ? [A1, E1, X, R] extends [A, E, E1, R1]
    ? unknown
    : "the policy is for other errors or results, or adds errors or services that the method does not declare"
  : [Result, unknown, R] extends [PromiseLike<A> | AsyncGenerator<unknown, unknown, never>, E, never]
    ? unknown
    : "the method must return an Effect, or a Promise under a policy for unknown errors"

// `Method` is `any` when the decorator is passed as a value, as to NestJS's `applyDecorators`.
type MethodSuits<Method, E, A, X, R> = 0 extends 1 & Method ? unknown : Suits<ResultOf<Method>, E, A, X, R>

/**
 * A decorator that retries a method which returns an Effect or a Promise, as `wrap` does. It works as a standard
 * decorator and with `experimentalDecorators`. Node cannot run decorators directly, so compile them with a `target`
 * from ES2022 to ES2024.
 *
 * A decorator cannot change a method's type. So if the policy adds an error, such as `AttemptTimeoutError`, a method
 * that returns an Effect must declare that error itself.
 *
 * @example
 * class Users {
 *   @Retry.method({ attempts: 5 })
 *   load(id: string) {
 *     return fetchUser(id)
 *   }
 * }
 */
export const method = <E = unknown, A = unknown, X = never, R = never, XB = X, RB = R>(
  policy?: Policy.Input<E, A, X, R, XB, RB>
): {
  <Method extends (...args: never) => unknown>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & MethodSuits<Method, E, A, X | XB, R | RB>
  ): void
  <Method extends (...args: never) => unknown>(
    method: Method,
    context: { readonly kind: "method" } & MethodSuits<Method, E, A, X | XB, R | RB>
  ): Method
} => {
  const settings = settingsOf(policy)
  return typed(decorator((fn) => Wrappers.wrap(fn, settings)))
}

/**
 * A decorator that retries a synchronous method, as `wrapSync` does. It works as a standard decorator and with
 * `experimentalDecorators`.
 */
export const methodSync = <A = unknown>(
  policy?: Policy.Input<unknown, A, unknown>
): {
  <Method extends (...args: never) => A>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & Blocks<ResultOf<Method>>
  ): void
  <Method extends (...args: never) => A>(
    method: Method,
    context: { readonly kind: "method" } & Blocks<ResultOf<Method>>
  ): Method
} => {
  const settings = Blocking.blockingPolicy(policy)
  return typed(decorator((fn) => Wrappers.wrapSync(fn, settings)))
}

/** The options of `stream`. */
export interface StreamOptions<in A = unknown> {
  /**
   * Starts the attempt count, the backoff and the elapsed time over when a subscription has lasted this long. Time that
   * the consumer spends handling elements does not count. Default: never.
   */
  readonly resetAfter?: Duration.Input | undefined
  /**
   * Starts the attempt count, the backoff and the elapsed time over whenever an element is delivered, as `Stream.retry`
   * does. A source that always gives one element and then fails is therefore retried for ever. Give a predicate to
   * count only some elements, for example to ignore heartbeats. Default: false.
   */
  readonly resetOnElement?: boolean | Predicate<A> | undefined
  /**
   * Retries only until the first element is delivered. After that, any failure or timeout ends the stream. Use it for a
   * stream that cannot resume, such as a language model's tokens. The runs around it then treat it as a write, and do
   * not start it again. Default: false.
   */
  readonly untilFirstElement?: boolean | undefined
}

/**
 * Retries a Stream by subscribing to it again when it fails.
 *
 * A plain stream starts from its beginning, so its elements repeat. To resume instead, pass a function, which receives
 * the last element delivered. Annotate that parameter, because TypeScript cannot infer it. The source must be able to
 * start again, so create any iterator inside `Stream.suspend`.
 *
 * By default, failures add up over the stream's whole life, so give a long-lived stream `resetAfter`.
 * `Policy.attemptTimeout` limits each wait for the next element, and `Policy.deadline` the whole stream. A policy with
 * hedging or `retryOnResult` throws.
 *
 * @example
 * const resume = (last: Option.Option<{ offset: number }>) => messagesAfter(Option.getOrUndefined(last)?.offset)
 * Retry.stream(resume, { attempts: 5 }, { resetAfter: "1 minute" })
 */
export const stream: Mistaken & {
  <A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    self: Stream.Stream<A, E, R> | ((last: Option<A>) => Stream.Stream<A, E, R>),
    policy?: Policy.Input<NoInfer<E>, void, X, R2, XB, RB>,
    options?: StreamOptions<NoInfer<A>>
  ): Stream.Stream<A, E | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
  <E = unknown, X = never, R2 = never, XB = X, RB = R2, EP = E, Z extends 0 = 0, AP = unknown>(
    policy?: Policy.Input<E & [EP][Z], void, X, R2, XB, RB>,
    options?: StreamOptions<AP>
  ): <A, E1, R>(
    self: Stream.Stream<A, E1, R> & Stream.Stream<unknown, E, unknown> & Stream.Stream<AP, EP, unknown>
  ) => Stream.Stream<A, E1 | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
} = /* @__PURE__ */ piped(
  (first) => typeof first === "function" || Stream.isStream(first),
  (input: unknown, options?: StreamOptions) => {
    const policy = settingsFor("Retry.stream", input, {
      hedge: "two subscriptions would each deliver the elements",
      retryOnResult: "a stream has no result. Fail it instead"
    })
    const settings = Streams.streamSettingsOf(options ?? {})
    return (self: Streams.Source) => Streams.stream(self, policy, settings)
  }
)
