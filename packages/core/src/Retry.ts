import { check, piped } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { NoInfer } from "effect/Types"
import type * as Event from "./Event.ts"
import { settingsOf } from "./internal/policy.ts"
import * as Effects from "./internal/runners/effect.ts"
import { CurrentAttempt, type Work } from "./internal/seams.ts"
import type * as Policy from "./Policy.ts"

// In the data-last signatures, `& Effect<A, E, unknown>` is what lets inline callbacks infer `A` and `E` from the pipe.
// `NoInfer` in a result keeps `X` and `R2` from becoming `any` inside the likes of `Effect.all`.

/**
 * Retries an Effect. Default: 3 attempts, every typed error. A run that gives up fails with its last failure, untouched,
 * or returns its last rejected result.
 */
export const run: {
  <A, E, R, X = never, R2 = never>(
    self: Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2>
  ): Effect.Effect<A, E | NoInfer<X>, R | NoInfer<R2>>
  <E = unknown, A = unknown, X = never, R2 = never>(
    policy?: Policy.Input<E, A, X, R2>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>
  ) => Effect.Effect<A1, E1 | NoInfer<X>, R | NoInfer<R2>>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown) => {
  const policy = settingsOf(input)
  return (self: Work) => Effects.run(self, policy)
})

/** Like `run`, with a fallback for `Exhausted` only. A fatal error still fails, so the error type stays. */
export const runOrElse: {
  <A, E, R, B, E3, R3, X = never, R2 = never>(
    self: Effect.Effect<A, E, R>,
    policy: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2> | undefined,
    orElse: (exhausted: Event.Exhausted<NoInfer<E>, NoInfer<A>>) => Effect.Effect<B, E3, R3>
  ): Effect.Effect<A | B, E | NoInfer<X> | E3, R | NoInfer<R2> | R3>
  <B, E3, R3, E = unknown, A = unknown, X = never, R2 = never>(
    policy: Policy.Input<E, A, X, R2> | undefined,
    orElse: (exhausted: Event.Exhausted<E, A>) => Effect.Effect<B, E3, R3>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>
  ) => Effect.Effect<A1 | B, E1 | NoInfer<X> | E3, R | NoInfer<R2> | R3>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown, orElse: (event: Event.Exhausted) => Work) => {
  const policy = settingsOf(input)
  check.func("orElse", orElse)
  return (self: Work) => Effects.runOrElse(self, policy, orElse)
})

/** How a run went. */
export interface Report<out A, out E, out X = never> {
  /** What `run` would have given. */
  readonly exit: Exit.Exit<A, E | X>
  /** Calls made. */
  readonly attempts: number
  /** Milliseconds taken. */
  readonly elapsed: number
  /** The closing event. */
  readonly ended: Event.Ended<E, A>
  /** The first failure and the last nine, rejected results included. Hedged copies that failed together count as one. */
  readonly failures: ReadonlyArray<Event.Outcome<E, A>>
}

/** Like `run`, but succeeds with a report whatever the outcome. */
export const report: {
  <A, E, R, X = never, R2 = never>(
    self: Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E>, NoInfer<A>, X, R2>
  ): Effect.Effect<Report<A, E, NoInfer<X>>, never, R | NoInfer<R2>>
  <E = unknown, A = unknown, X = never, R2 = never>(
    policy?: Policy.Input<E, A, X, R2>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> & Effect.Effect<A, E, unknown>
  ) => Effect.Effect<Report<A1, E1, NoInfer<X>>, never, R | NoInfer<R2>>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown) => {
  const policy = settingsOf(input)
  return (self: Work) => Effects.report(self, policy)
})

/** One call of the retried code. */
export interface Attempt {
  /** From 1. */
  readonly number: number
  /** Milliseconds from the start of the run to the start of this attempt. */
  readonly elapsed: number
  /** How the latest finished attempt came out; `undefined` if there is none. */
  readonly previous: Exit.Exit<unknown, unknown> | undefined
}

/** The current attempt of the innermost run. Outside any run it is a first attempt. */
export const attempt: Effect.Effect<Attempt> = CurrentAttempt
