// Never run: test/compiles.test.ts has the compiler check it.
// In a pipe, a part that takes any error or result must not hide the effect's types from the callbacks beside it.
import { Classifier, type Event, Monitor, Policy, Retry } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Effect, type Layer, Schedule, type Stream } from "effect"
import { expectTypeOf } from "vitest"

type Failure = { readonly _tag: "Busy" } | { readonly _tag: "Gone" }
type Tag = "Busy" | "Gone" | "AttemptTimeoutError" | undefined

declare const effect: Effect.Effect<number, Failure>
declare const stream: Stream.Stream<number, Failure>
declare const layer: Layer.Layer<number, Failure>
declare const isFlaky: (error: unknown) => boolean
const { retryable, transient, unapplied } = Classifier

effect.pipe(
  Retry.run({ retryOn: transient, beforeRetry: ({ error }) => expectTypeOf(error?._tag).toEqualTypeOf<Tag>() })
)
effect.pipe(Retry.run({ retryOn: retryable, beforeRetry: ({ error }) => error?._tag }))
effect.pipe(Retry.run({ retryOn: isFlaky, beforeRetry: ({ error }) => error?._tag }))
effect.pipe(Retry.run({ retryOn: Classifier.instanceOf(Error), beforeRetry: ({ error }) => error?._tag }))
effect.pipe(Retry.run({ monitor: Monitor.metrics, retryOn: (error) => error._tag === "Busy" }))
effect.pipe(Retry.run({ monitor: Monitor.metrics, retryOnResult: (count) => count > 1 }))
effect.pipe(Retry.report({ retryOn: unapplied, beforeRetry: ({ error }) => error?._tag }))
effect.pipe(Retry.scoped({ retryOn: transient, beforeRetry: ({ error }) => error?._tag }))
effect.pipe(Retry.until((count) => count > 1, { retryOn: transient, beforeRetry: ({ error }) => error?._tag }))
stream.pipe(Retry.stream({ retryOn: transient, beforeRetry: ({ error }) => error?._tag }))
layer.pipe(Retry.layer({ retryOn: transient, beforeRetry: ({ error }) => error?._tag }))
effect.pipe(SqlRetry.transaction({ retryOn: transient, beforeRetry: ({ error }) => error?._tag }))

// @ts-expect-error: the error's type is known, and has no such field
effect.pipe(Retry.run({ retryOn: transient, beforeRetry: ({ error }) => error?.status }))
// @ts-expect-error: no such tag
effect.pipe(Retry.run({ monitor: Monitor.metrics, retryOn: Classifier.tags("Bussy") }))

declare const isTyped: (event: Event.Exhausted<Failure, number>) => Effect.Effect<number>
effect.pipe(Retry.runOrElse(Schedule.recurs(3), (event) => isTyped(event)))
effect.pipe(Retry.runOrElse(Policy.transient(), (event) => isTyped(event)))
effect.pipe(Retry.runOrElse({ retryOn: transient }, (event) => isTyped(event)))

// Outside a pipe, the step still fits any effect.
const step = Retry.run({ retryOn: transient })
expectTypeOf(step(effect)).toEqualTypeOf<typeof effect>()
