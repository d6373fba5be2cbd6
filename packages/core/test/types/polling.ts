// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, type NotReadyError, Policy, Retry, Termination } from "@reprise/core"
import { Effect, Option, pipe, Predicate, Result, Schedule } from "effect"
import { expectTypeOf } from "vitest"

interface Db {
  readonly _tag: "Db"
}
interface Done {
  readonly _tag: "Done"
  readonly url: string
}
type Status = Done | { readonly _tag: "Pending"; readonly progress: number }
type Polled<Ready, A> = Effect.Effect<Ready, "down" | NotReadyError<A>, Db>

declare const optional: Effect.Effect<Option.Option<Done>, "down", Db>
declare const result: Effect.Effect<Result.Result<Done, "busy">, "down", Db>
declare const nullable: Effect.Effect<Done | null, "down", Db>
declare const status: Effect.Effect<Status, "down", Db>
declare const count: Effect.Effect<number, "down", Db>
declare const isDone: (value: unknown) => value is Done
declare const needy: Schedule.Schedule<number, unknown, "own", "Audit">
const termination = Termination.elapsed("5 minutes")

// A generic refinement narrows the result, data-first and in a pipe.
const some = [
  Retry.until(optional, Option.isSome, { termination }),
  optional.pipe(Retry.until(Option.isSome, { termination: Termination.elapsed("5 minutes") })),
  pipe(optional, Retry.until(Option.isSome))
] as const
type Some = Polled<Option.Some<Done>, Option.Option<Done>>
expectTypeOf(some).toEqualTypeOf<readonly [Some, Some, Some]>()
const success = [Retry.until(result, Result.isSuccess), result.pipe(Retry.until(Result.isSuccess))] as const
type Success = Polled<Result.Success<Done, "busy">, Result.Result<Done, "busy">>
expectTypeOf(success).toEqualTypeOf<readonly [Success, Success]>()
const present = [Retry.until(nullable, Predicate.isNotNull), nullable.pipe(Retry.until(Predicate.isNotNull))] as const
expectTypeOf(present).toEqualTypeOf<readonly [Polled<Done, Done | null>, Polled<Done, Done | null>]>()

// So does an inferred one, and one for a wider type.
const done = [
  Retry.until(status, (s) => s._tag === "Done"),
  status.pipe(Retry.until((s) => s._tag === "Done", { termination })),
  Retry.until(status, isDone),
  status.pipe(Retry.until(isDone))
] as const
type Finished = Polled<Done, Status>
expectTypeOf(done).toEqualTypeOf<readonly [Finished, Finished, Finished, Finished]>()
const tagged = status.pipe(
  Retry.until(Predicate.isTagged("Done")),
  Effect.map((s) => s.url)
)
expectTypeOf(tagged).toEqualTypeOf<Polled<string, Status>>()
const taggedFirst = Retry.until(status, Predicate.isTagged("Done")).pipe(Effect.map((s) => s.url))
expectTypeOf(taggedFirst).toEqualTypeOf<Polled<string, Status>>()

// A plain predicate leaves the result as it is.
const enough = [
  Retry.until(count, (n) => n > 3),
  count.pipe(Retry.until((n) => n > 3)),
  count.pipe(Retry.until((value: unknown) => Boolean(value)))
] as const
type Counted = Polled<number, number>
expectTypeOf(enough).toEqualTypeOf<readonly [Counted, Counted, Counted]>()

// A test of another type, or one that is not answered at once, does not compile.
// @ts-expect-error
count.pipe(Retry.until(Option.isSome))
// @ts-expect-error
Retry.until(count, Option.isSome)
// @ts-expect-error
count.pipe(Retry.until(async (n) => n > 3))

// The policy's callbacks know the types, and what it adds reaches the effect.
optional.pipe(
  Retry.until(Option.isSome, {
    retryOn: (error) => expectTypeOf(error).toEqualTypeOf<"down">(),
    beforeRetry: ({ result }) => void expectTypeOf(result).toEqualTypeOf<Option.Option<Done> | undefined>()
  }),
  (polled) => expectTypeOf(polled).toEqualTypeOf<Some>()
)
const added = count.pipe(Retry.until((n) => n > 3, Policy.make({ backoff: needy }).pipe(Policy.attemptTimeout(5))))
expectTypeOf(added).toEqualTypeOf<
  Effect.Effect<number, "down" | "own" | AttemptTimeoutError | NotReadyError<number>, Db | "Audit">
>()
// @ts-expect-error: a policy for other errors
optional.pipe(Retry.until(Option.isSome, Policy.make<"other">()))

// A bare Schedule is given errors and results, so its input must accept both.
declare const forAnything: Schedule.Schedule<number>
declare const forBoth: Schedule.Schedule<number, "down" | Status>
declare const forErrors: Schedule.Schedule<number, "down">
declare const forResults: Schedule.Schedule<number, Status>
const scheduled = [
  Retry.until(status, (s) => s._tag === "Done", forAnything),
  status.pipe(Retry.until((s) => s._tag === "Done", forAnything)),
  Retry.until(status, (s) => s._tag === "Done", forBoth),
  status.pipe(Retry.until((s) => s._tag === "Done", forBoth))
] as const
expectTypeOf(scheduled).toEqualTypeOf<readonly [Finished, Finished, Finished, Finished]>()
expectTypeOf(optional.pipe(Retry.until(Option.isSome, Schedule.spaced(100)))).toEqualTypeOf<Some>()
expectTypeOf(Retry.until(status, isDone, forBoth)).toEqualTypeOf<Finished>()
// @ts-expect-error
Retry.until(status, (s) => s._tag === "Done", forErrors)
// @ts-expect-error
status.pipe(Retry.until((s) => s._tag === "Done", forErrors))
// @ts-expect-error
Retry.until(status, isDone, forErrors)
// @ts-expect-error
status.pipe(Retry.until(isDone, forErrors))
// @ts-expect-error
count.pipe(Retry.until((n) => n > 3, forErrors))
// @ts-expect-error
Retry.until(status, isDone, forResults)
// @ts-expect-error
status.pipe(Retry.until((s) => s._tag === "Done", forResults))

// An effect that cannot fail needs only a Schedule for its results.
declare const sure: Effect.Effect<Status>
Retry.until(sure, (s) => s._tag === "Done", forResults)
sure.pipe(Retry.until((s) => s._tag === "Done", forResults))

// Giving up has the last result.
status.pipe(
  Retry.until((s) => s._tag === "Done"),
  Effect.catchTag("NotReadyError", ({ last }) => Effect.succeed(expectTypeOf(last).toEqualTypeOf<Status>()))
)

// Nothing becomes `any` where the context would allow it.
const together = Effect.all([Retry.until(optional, Option.isSome), optional.pipe(Retry.until(Option.isSome))])
expectTypeOf(together).toEqualTypeOf<Polled<[Option.Some<Done>, Option.Some<Done>], Option.Option<Done>>>()

// A library may hand on its own option of the type `Policy.Input`.
declare const anyInput: Policy.Input<"down", Status>
const handedOn = [
  Retry.until(status, isDone, anyInput),
  status.pipe(Retry.until((s): s is Done => s._tag === "Done", anyInput))
] as const
expectTypeOf(handedOn).toEqualTypeOf<readonly [Finished, Finished]>()
status.pipe(Retry.until((s) => s._tag !== "Done", anyInput))
export const poll = <A, E>(effect: Effect.Effect<A, E>, isReady: (a: A) => boolean, policy?: Policy.Input<E, A>) =>
  Retry.until(effect, isReady, policy)
