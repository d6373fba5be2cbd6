// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, type BatchIncompleteError, Budget, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { type Effect, Schedule, type Stream } from "effect"
import { expectTypeOf } from "vitest"

declare const send: (ids: ReadonlyArray<number>) => Effect.Effect<Array<number>, "busy", "db">
declare const messages: Stream.Stream<{ kind: string }, "down">
declare const signal: AbortSignal
const timed = Policy.make().pipe(Policy.attemptTimeout(5))

expectTypeOf(Retry.batch([1, 2], (ids) => send(ids), { retryOn: (error) => error === "busy" })).toEqualTypeOf<
  Effect.Effect<void, BatchIncompleteError<number, "busy">, "db">
>()
expectTypeOf(Retry.batch([1, 2], send, timed)).toEqualTypeOf<
  Effect.Effect<void, BatchIncompleteError<number, "busy" | AttemptTimeoutError>, "db">
>()
Retry.batch([1], send, Schedule.recurs(2))
// @ts-expect-error: `send` takes other items
Retry.batch(["a"], send)

expectTypeOf(timed.pipe(Policy.stopOn(signal))).toEqualTypeOf<typeof timed>()

expectTypeOf(messages.pipe(Retry.stream({}, { resetOnElement: ({ kind }) => kind !== "ping" }))).toEqualTypeOf<
  typeof messages
>()
Retry.stream(messages, {}, { resetOnElement: ({ kind }) => kind !== "ping" })
// @ts-expect-error: the predicate is for other elements
messages.pipe(Retry.stream({}, { resetOnElement: (element: number) => element > 1 }))

expectTypeOf(TestRetry.simulate(Policy.budget(timed, Budget.adaptive()), { runs: 1, perSecond: 1 })).toEqualTypeOf<
  Effect.Effect<TestRetry.Simulation>
>()
// @ts-expect-error: the modelled server fails with its own error
TestRetry.simulate(Policy.make<"busy">({ retryOn: (error) => error === "busy" }), { runs: 1, perSecond: 1 })
