// A worker that shuts down gracefully under NodeRuntime.runMain. worker-promises.ts is the same without Effect.
//
// Give it the URL of a service, and press Ctrl-C. Here nothing listens on the port, so every job is soon waiting to retry:
//   npx node examples/worker.ts http://127.0.0.1:8099
import { NodeRuntime } from "@effect/platform-node"
import { Budget, Policy, Retry } from "@reprise/core"
import { Console, Effect, Fiber } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"

const service = process.argv[2]
if (!service) throw new Error("Give the URL of the service as the first argument")

const shutdown = new AbortController()
const policy = Policy.transient({ attempts: 8 }).pipe(
  // A shutdown waits for every running attempt, so this also limits how long it takes.
  Policy.attemptTimeout("5 seconds"),
  Policy.budget(Budget.adaptive()),
  Policy.stopOn(shutdown.signal)
)

const send = Effect.fn(function* (job: number) {
  const { number } = yield* Retry.attempt
  yield* Console.log(`job ${job}: attempt ${number}`)
  const client = HttpClient.filterStatusOk(yield* HttpClient.HttpClient)
  const response = yield* client.put(`${service}/jobs/${job}`)
  yield* response.text
}, Retry.run(policy))

// Stands for your queue. A real worker would acknowledge a job that is done, and hand back one that is not.
const jobs = Array.from({ length: 100 }, (_, index) => index + 1)

const takeJobs = Effect.gen(function* () {
  // `stopOn` stops retries only. The worker itself must stop taking new jobs.
  while (!shutdown.signal.aborted) {
    const job = jobs.shift()
    if (job === undefined) return
    yield* Effect.matchEffect(send(job), {
      onSuccess: () => Console.log(`job ${job}: done`),
      onFailure: (error) => Console.log(`job ${job}: handed back (${error._tag})`)
    })
  }
})

const main = Effect.gen(function* () {
  // On a signal, runMain interrupts this fiber. The work has a fiber of its own, so that it can finish.
  const worker = yield* Effect.forkChild(Effect.replicateEffect(takeJobs, 20, { concurrency: "unbounded" }))
  yield* Effect.onInterrupt(Fiber.join(worker), () => {
    console.log("stopping")
    shutdown.abort()
    return Fiber.await(worker)
  })
})

// Provide the Layers around `main`, so that they stay open until the last attempt has ended.
NodeRuntime.runMain(Effect.provide(main, FetchHttpClient.layer))
