// Put Effect's circuit breaker inside the run. While it is open, `Backoff.hinted` waits until it lets a call through.
import { Backoff, Monitor, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"
import { CircuitBreaker } from "effect/persistence"

const policy = Policy.make({
  name: "quote",
  attempts: 6,
  backoff: Backoff.constant("10 millis").pipe(Backoff.hinted({ max: "5 seconds" })),
  monitor: Monitor.logger(console)
})

let calls = 0
const quote = Effect.suspend(() => (++calls <= 2 ? Effect.fail("unavailable") : Effect.succeed(42)))

const program = Effect.gen(function* () {
  const breaker = yield* CircuitBreaker.make({ tripPolicy: CircuitBreaker.consecutive(2), openDuration: "1 second" })
  const price = yield* breaker.execute(quote, { key: "quotes" }).pipe(Retry.run(policy))
  return `${price}, after ${calls} real calls`
}).pipe(Effect.scoped, Effect.provide(CircuitBreaker.layerStoreMemory()))

console.log(await Effect.runPromise(program))
