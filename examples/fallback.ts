// Fall back from one provider to the next. Use it only for work that is safe to repeat, because a provider that timed
// out may still have done it.
import { Policy, Retry } from "@reprise/core"
import { Effect } from "effect"

// An error that is not temporary, such as a bad key, goes straight to the next provider.
const policy = Policy.transient({ attempts: 2 }).pipe(Policy.attemptTimeout("5 seconds"))

/** If every provider fails, it fails with the last one's error. */
export const firstAnswer = <A, E, R>(providers: ReadonlyArray<Effect.Effect<A, E, R>>) =>
  Effect.firstSuccessOf(providers.map((provider) => Retry.run(provider, policy)))

if (import.meta.main) {
  const providers = [Effect.fail({ status: 503 }), Effect.succeed("the second provider's answer")]
  console.log(await Effect.runPromise(firstAnswer(providers)))
}
