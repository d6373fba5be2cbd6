// Find out whether an effect is safe to repeat: lose its first success, as a broken connection would, and retry.
import { Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"

export const withLostSuccess = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function* () {
    const result = yield* effect
    const { number } = yield* Retry.attempt
    return number === 1 ? yield* Effect.fail("reply lost" as const) : result
  }).pipe(Retry.run({ attempts: 2, retryOn: (error) => error === "reply lost" }), Effect.provide(TestRetry.noWaits))

if (import.meta.main) {
  const list: Array<string> = []
  await Effect.runPromise(withLostSuccess(Effect.sync(() => list.push("order 7"))))
  console.log(`Appending is not safe to repeat: there are ${list.length} orders.`)

  const byId = new Map<number, string>()
  await Effect.runPromise(withLostSuccess(Effect.sync(() => byId.set(7, "order 7"))))
  console.log(`Storing by id is safe to repeat: there is ${byId.size} order.`)
}
