// A worker that shuts down gracefully, with Promises. worker.ts is the same with Effects.
//
// Give it the URL of a service, and press Ctrl-C. Here nothing listens on the port, so every job is soon waiting to retry:
//   npx node examples/worker-promises.ts http://127.0.0.1:8099
import { Budget, Policy, Retry } from "@reprise/core"

const service = process.argv[2]
if (!service) throw new Error("Give the URL of the service as the first argument")

const shutdown = new AbortController()
const stop = () => {
  console.log("stopping")
  shutdown.abort()
}
process.on("SIGTERM", stop).on("SIGINT", stop)

const policy = Policy.transient({ attempts: 8 }).pipe(
  // A shutdown waits for every running attempt, so this also limits how long it takes.
  Policy.attemptTimeout("5 seconds"),
  Policy.budget(Budget.adaptive()),
  Policy.stopOn(shutdown.signal)
)

// `fetch` gets the attempt's signal. The shutdown's signal would cut a running request short.
const send = (job: number) =>
  Retry.promise(async ({ number, signal }) => {
    console.log(`job ${job}: attempt ${number}`)
    const response = await fetch(`${service}/jobs/${job}`, { method: "PUT", signal })
    await response.text()
    const { ok, status, headers } = response
    if (!ok) throw Object.assign(new Error(`The service answered ${status}`), { status, headers })
  }, policy)

// Stands for your queue. A real worker would acknowledge a job that is done, and hand back one that is not.
const jobs = Array.from({ length: 100 }, (_, index) => index + 1)

const takeJobs = async () => {
  // `stopOn` stops retries only. The worker itself must stop taking new jobs.
  while (!shutdown.signal.aborted) {
    const job = jobs.shift()
    if (job === undefined) return
    await send(job).then(
      () => console.log(`job ${job}: done`),
      (error: Error) => console.log(`job ${job}: handed back (${error.name})`)
    )
  }
}

await Promise.all(Array.from({ length: 20 }, takeJobs))
