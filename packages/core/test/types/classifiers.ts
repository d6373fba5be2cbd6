// Never run: test/compiles.test.ts has the compiler check it.
import { Backoff, Classifier, Policy, Retry } from "@reprise/core"
import { Data, Effect, Predicate } from "effect"
import { expectTypeOf } from "vitest"

class Busy extends Data.TaggedError("Busy") {}
class Gone extends Data.TaggedError("Gone") {}

// A helper that is generic in its error can name the tags that it knows.
export const whileBusy = <A, E, R>(effect: Effect.Effect<A, E | Busy, R>): Array<Effect.Effect<A, E | Busy, R>> => [
  effect.pipe(Retry.run({ retryOn: Classifier.tags("Busy") })),
  Retry.run(effect, { retryOn: Classifier.tags("Busy") }),
  Retry.run(effect, { retryOn: Predicate.not(Classifier.tags("Busy")) }),
  Retry.run(effect, Policy.make<E | Busy>({ retryOn: Classifier.tags("Busy") })),
  Retry.run(effect, { retryOn: Classifier.tags<E | Busy>("Busy") })
]

export const misspelt = <A, E>(effect: Effect.Effect<A, E | Busy>) => {
  // @ts-expect-error: no such tag
  Retry.run(effect, { retryOn: Classifier.tags("Bussy") })
  // @ts-expect-error: no such tag
  effect.pipe(Retry.run({ retryOn: Classifier.tags("Bussy") }))
}

// A caller may hand its own tags on.
export const whileTagged = <A, E>(effect: Effect.Effect<A, E>, tag: Classifier.Tag<E>) =>
  Retry.run(effect, { retryOn: Classifier.tags<E>(tag) })

expectTypeOf<Classifier.Tag<Busy | Gone | Error>>().toEqualTypeOf<"Busy" | "Gone">()
expectTypeOf<Classifier.Tag<unknown>>().toEqualTypeOf<string>()
expectTypeOf<Classifier.Tag<Error>>().toBeNever()

// The classifiers by shape take any error, and leave its type alone.
const call = Effect.fail(new Busy())
expectTypeOf(call.pipe(Retry.run({ retryOn: Classifier.transient }))).toEqualTypeOf<typeof call>()
expectTypeOf(Retry.run(call, { retryOn: Classifier.unapplied })).toEqualTypeOf<typeof call>()

Backoff.constant().pipe(Backoff.hinted({ unit: "seconds" }))
// @ts-expect-error: no such unit
Backoff.hinted({ unit: "minutes" })
