// A durable retry. The workflow is suspended and replayed, and the replay works out the same jittered waits.
import { Backoff, Classifier, Jitter, Policy } from "@reprise/core"
import { Duration, Effect, Layer, Schedule, Schema } from "effect"
import { Activity, DurableClock, Workflow, WorkflowEngine } from "effect/workflow"

class Busy extends Schema.TaggedError<Busy>()("Busy", {}) {}

const policy = Policy.make<Busy>({
  attempts: 5,
  backoff: Backoff.exponential("20 millis").pipe(Jitter.full),
  retryOn: Classifier.tags("Busy")
})

let calls = 0
const charge = Activity.make({
  name: "charge",
  error: Busy,
  execute: Effect.suspend(() => (++calls < 4 ? Effect.fail(new Busy()) : Effect.void))
})

const Checkout = Workflow.make("Checkout", {
  payload: { order: Schema.String },
  error: Busy,
  idempotencyKey: ({ order }) => order
})

const checkout = Checkout.toLayer(
  Effect.fn(function* () {
    const waits: Array<number> = []
    const schedule = Policy.toSchedule(policy).pipe(
      Schedule.tap(({ duration }) => Effect.sync(() => waits.push(Duration.toMillis(duration))))
    )
    yield* Activity.retry(charge, { schedule })
    console.log(`${calls} calls, waits ${waits.join(" ")}`)
    // This suspends the workflow. When it wakes, all of the above is replayed.
    yield* DurableClock.sleep({ name: "settle", duration: "50 millis", inMemoryThreshold: 0 })
  })
)

await Checkout.execute({ order: "7" }).pipe(
  Effect.provide(Layer.provideMerge(checkout, WorkflowEngine.layerMemory)),
  Effect.runPromise
)
