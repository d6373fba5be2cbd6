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
import { CurrentAttempt } from "./internal/engine/references.ts"
import * as Total from "./internal/guards/total.ts"
import type { Attempt } from "./internal/policy/public.ts"
import { settingsOf } from "./internal/policy/settings.ts"
import * as Batches from "./internal/runners/batch.ts"
import { decorator } from "./internal/runners/decorator.ts"
import * as Effects from "./internal/runners/effect.ts"
import * as Layers from "./internal/runners/layer.ts"
import * as Promises from "./internal/runners/promise.ts"
import type { BatchProgress, PromiseAttempt, PromiseOptions, Report, SyncOptions } from "./internal/runners/public.ts"
import * as Scoped from "./internal/runners/scoped.ts"
import * as Streams from "./internal/runners/stream.ts"
import * as Blocking from "./internal/runners/sync.ts"
import * as Polling from "./internal/runners/until.ts"
import * as Wrappers from "./internal/runners/wrap.ts"
import type * as Policy from "./Policy.ts"

/** What retried code is told. */
export type { Attempt } from "./internal/policy/public.ts"
/** What the runners take and give. */
export type { BatchProgress, PromiseAttempt, PromiseOptions, Report, SyncOptions } from "./internal/runners/public.ts"

// In the data-last signatures, `& Effect<A, E, unknown>` is what lets inline callbacks infer `A` and `E` from the pipe.
// A part that takes anything, such as `Classifier.transient`, makes those `unknown`. So `EP` and `AP` come from the pipe alone.
// `[EP][Z]` is `NoInfer<EP>`, except that it leaves no trace, which `Classifier.tags` needs for a generic error.
// `NoInfer` in a result keeps `X` and `R2` from becoming `any` inside the likes of `Effect.all`.
// `beforeRetry` has `XB` and `RB` to itself, as TypeScript infers no union from two options.

/**
 * Never callable. When no signature fits a call, TypeScript takes its type from the first with enough parameters. If that
 * were data-first, a pipe would be blamed before the wrong option in it. There are two because TypeScript 5 reports only
 * the last signature, which names the mistake, once more than three have failed.
 */
type Mistaken<Args extends Array<unknown> = [policy: AnyOptions], Result = Step> = {
  (this: never, ...args: Args): Result
  (this: never, ...args: Partial<Args>): Result
}
type AnyOptions = Policy.Options<never, never, unknown, unknown>
type Step = <Self>(self: Self) => Self

/**
 * Retries an Effect. Default: 3 attempts, every typed error. A run that gives up fails with its last failure, untouched,
 * or returns its last rejected result.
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
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown) => {
  const policy = settingsOf(input)
  return (self: Work) => Effects.run(self, policy)
})

/**
 * Like `run`, with a fallback for `Exhausted` only. A fatal error still fails, so the error type stays.
 *
 * @example
 * // The fallback gets the `Exhausted` event, not the error.
 * Retry.runOrElse(fetchUser("42"), { attempts: 5 }, (event) => Effect.succeed(`gave up: ${event.reason}`))
 */
export const runOrElse: {
  // The same as the last, to do the work of `Mistaken`.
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
 * Like `run`, but succeeds with a report whatever the outcome.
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
 * Polls until a result passes the test, which a refinement narrows. Errors are retried as by `run`. Giving up on a result
 * fails with `NotReadyError`. The default limit is still 3 attempts, so give a `termination`. A bare Schedule is given both
 * the errors and the results that are not ready.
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
} = /* @__PURE__ */ piped(Effect.isEffect, (isReady: Predicate<unknown>, input: unknown) => {
  check.func("the test of Retry.until", isReady)
  const policy = settingsOf(input)
  return (self: Work) => Polling.until(self, isReady, policy)
})

/** What `until` and `batch` take. Unlike in `Policy.Input`, a bare Schedule must also accept the rejected results. */
type Input<E, A, X, R, XB, RB> =
  | Policy.Policy<E, A, X, R>
  | Policy.Options<E, A, X, R, XB, RB>
  | (Schedule<unknown, E, X, R> & Schedule<unknown, A, unknown, unknown>)

// Two arguments may be either form, so the result passes for both.
type MistakenUntil = Mistaken<
  [isReady: Predicate<never>, policy: AnyOptions],
  Effect.Effect<never> & ((self: unknown) => Effect.Effect<never>)
>

type Narrowed<A, B> = [B] extends [A] ? B : A & B

/**
 * Sends a batch to an API that may accept only part of it. `send` gives the items to send again, and none means done. After
 * an error, the same items are sent again. An attempt that gets rid of an item restarts the count and the backoff. Any
 * failure is a `BatchIncompleteError`, with the items that are left. Hedging and `retryOnResult` are refused.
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
  const settings = settingsOf(policy)
  Batches.checkForBatch(settings)
  check.func("Retry.batch's send", send)
  if (!isIterable(items) || typeof items === "string") throw new TypeError("Retry.batch's items must be an array")
  return typed(Batches.batch([...items], typed(send), settings))
}

/**
 * Like `run`, but each attempt has a Scope of its own, which closes before the run goes on. That of the result which is
 * returned lasts as long as the caller's. The finalizers of a rejected or losing attempt see an interruption.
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
 * Builds a Layer under a policy, as `scoped` runs an Effect. A Layer that is shared is still built once, so use the result
 * wherever the original stood. Hedging is refused.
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
  const policy = settingsOf(input)
  Layers.checkForLayer(policy)
  return (self: Layer.Layer<never, unknown>) => Layers.layer(self, policy)
})

/**
 * Allows at most `retries` in all, among every policy inside the effect, at any depth and in any fiber. Hedged copies
 * count. Each run of the effect has a fresh allowance.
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
 * Frees the runs inside from the deadlines, the total limits and the server request's time around it, for work that outlives its caller and for cleanup.
 * It does not fork, and does not keep the effect from being interrupted.
 */
export const detached = <A, E, R>(self: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  typed(Total.detached(typed(self)))

/** The current attempt of the innermost run. Outside any run it is a first attempt. */
export const attempt: Effect.Effect<Attempt> = /* @__PURE__ */ Effect.map(CurrentAttempt, (current) => current.attempt)

/**
 * Retries a function that returns a Promise. A throw and a rejection are both failures, and the run rejects with exactly
 * what was thrown. Anything can be thrown, so the policy's error type is `unknown`. A bad setting is a rejection too.
 *
 * @example
 * await Retry.promise(({ signal }) => axios.get(url, { signal }), Policy.transient({ attempts: 5 }))
 */
export const promise: <A, B = never, R = never>(
  fn: (attempt: PromiseAttempt) => PromiseLike<A>,
  policy?: Policy.Input<unknown, NoInfer<A>, unknown, NoInfer<R>>,
  options?: PromiseOptions<NoInfer<A>, B, R>
) => Promise<A | Awaited<NoInfer<B>>> = /* @__PURE__ */ typed(Promises.promise)

/** Makes a function that returns a Promise fail to compile. */
type Blocks<A> = [Extract<0 extends 1 & A ? never : A, PromiseLike<unknown>>] extends [never]
  ? unknown
  : "this function returns a Promise: use Retry.promise or Retry.wrap"

/**
 * Retries blocking code. The thread sleeps between attempts, so nothing else runs on it. It throws a `TypeError` for a
 * function that returns a Promise, a policy that needs concurrency, or a thread that may not block. A test clock in
 * `context` is moved forward by each wait.
 *
 * @example
 * Retry.sync(() => renameSync("report.tmp", "report.csv"), { attempts: 5, backoff: Backoff.constant("50 millis") })
 */
export const sync: <A, B = never, R = never>(
  fn: ((attempt: Attempt) => A) & Blocks<A>,
  policy?: Policy.Input<unknown, NoInfer<A>, unknown, NoInfer<R>>,
  options?: SyncOptions<NoInfer<A>, B, R>
) => A | NoInfer<B> = /* @__PURE__ */ typed((fn: never, policy: unknown, options?: SyncOptions) =>
  Blocking.sync(fn, Blocking.blockingPolicy(policy), options)
)

/**
 * Makes a function that returns an Effect or a Promise retry itself. Each attempt calls it again, with the same `this`
 * and arguments.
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
  <This, Args extends Array<unknown>, A, E, R, X = never, R2 = never, XB = X, RB = R2>(
    fn: (this: This, ...args: Args) => Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2, XB, RB>
  ): (this: This, ...args: Args) => Effect.Effect<A, E | NoInfer<X | XB>, R | NoInfer<R2 | RB>>
} = /* @__PURE__ */ typed((fn: never, policy: unknown) => Wrappers.wrap(fn, settingsOf(policy)))

/**
 * Makes a blocking function retry itself, as `sync` does.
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
  : [Result, unknown, R] extends [PromiseLike<A>, E, never]
    ? unknown
    : "the method must return an Effect, or a Promise under a policy for unknown errors"

// `Method` is `any` when the decorator is passed as a value, as to NestJS's `applyDecorators`.
type MethodSuits<Method, E, A, X, R> = 0 extends 1 & Method ? unknown : Suits<ResultOf<Method>, E, A, X, R>

/**
 * `wrap` as a decorator, standard or under `experimentalDecorators`. A decorator cannot change a type, so a method that
 * returns an Effect must declare the errors that the policy adds.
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

/** `wrapSync` as a decorator, standard or under `experimentalDecorators`. */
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
   * A subscription that has lasted this long starts the count, the backoff and the elapsed time afresh. The time that the
   * consumer spends between pulls is left out. Default: never.
   */
  readonly resetAfter?: Duration.Input | undefined
  /**
   * A delivered element does the same, as in `Stream.retry`. A source that gives one and fails is then endless. A predicate
   * says which elements count, so that a heartbeat need not. Default: false.
   */
  readonly resetOnElement?: boolean | Predicate<A> | undefined
  /**
   * Once an element has been delivered, any failure ends the stream, a timeout included. Use it for a stream that cannot
   * resume, such as a model's tokens. Default: false.
   */
  readonly untilFirstElement?: boolean | undefined
}

/**
 * Subscribes again to a stream that fails. A plain stream starts over, so its elements repeat. A function is given the last
 * element delivered, to resume from; annotate that parameter, as TypeScript cannot infer it from the function's own result.
 * `attemptTimeout` bounds each silence of the source. `hedge` and `retryOnResult` are refused.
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
    const policy = settingsOf(input)
    Streams.checkForStream(policy)
    const settings = Streams.streamSettingsOf(options ?? {})
    return (self: Streams.Source) => Streams.stream(self, policy, settings)
  }
)
