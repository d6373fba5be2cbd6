// Send a request to an entity, retry it after a timeout until the entity answers, and pass the answer to another entity.
import { Backoff, Monitor, Policy, Retry } from "@reprise/core"
import { Effect, Layer, Schema } from "effect"
import { Entity, TestRunner } from "effect/cluster"
import { Rpc } from "effect/rpc"

const Oracle = Entity.make("Oracle", [Rpc.make("Ask", { success: Schema.String })])
const Scribe = Entity.make("Scribe", [Rpc.make("Note", { payload: { answer: Schema.String } })])

/** Does not answer its first two requests. */
const oracle = Oracle.toLayer(
  Effect.sync(() => {
    let asks = 0
    return {
      Ask: () => Effect.suspend(() => (++asks < 3 ? Effect.never : Effect.succeed(`the answer to ask ${asks}`)))
    }
  }),
  { concurrency: "unbounded" }
)

const scribe = Scribe.toLayer({ Note: ({ payload }) => Effect.sync(() => console.log(`scribe: ${payload.answer}`)) })

const patiently = Policy.make({
  name: "ask",
  attempts: 5,
  backoff: Backoff.constant("50 millis"),
  monitor: Monitor.logger(console)
}).pipe(Policy.attemptTimeout("500 millis"))

export const program = Effect.gen(function* () {
  const answer = yield* (yield* Oracle.client)("delphi").Ask().pipe(Retry.run(patiently))
  yield* (yield* Scribe.client)("clerk").Note({ answer })
}).pipe(Effect.provide(Layer.provideMerge(Layer.merge(oracle, scribe), TestRunner.layer)))

if (import.meta.main) await Effect.runPromise(program)
