// One process of a fleet, on the built package. It starts a job every 20 ms until its input ends, and then reports.
import { NodeRedis } from "@effect/platform-node"
import { Backoff, Budget, Jitter, Policy, Retry } from "@reprise/core"
import { RedisBudget } from "@reprise/core/redis"
import { Effect, Fiber, Logger, Metric } from "effect"

// With "adaptive" in place of Redis's URL, the process has an adaptive budget of its own.
const [redis, server, name] = process.argv.slice(2)
const say = (message: object) => console.log(JSON.stringify(message))

const call = (job: number) =>
  Effect.tryPromise(async (signal) => (await fetch(`${server}/${name}-${job}`, { signal })).text())

const shared = RedisBudget.make({ key: "jobs", window: "2 seconds", wait: "2 minutes", timeout: "1 second" })

const member = Effect.fn(function* (budget: Budget.Budget) {
  const policy = Policy.make({
    name: "job",
    attempts: 8,
    backoff: Backoff.exponential("1 second").pipe(Backoff.capped("8 seconds"), Jitter.full)
  }).pipe(Policy.budget(budget))

  const jobs = []
  process.stdin.resume()
  while (!process.stdin.readableEnded) {
    jobs.push(yield* Effect.forkChild(Retry.report(call(jobs.length), policy)))
    yield* Effect.sleep(20)
  }
  const reports = yield* Fiber.joinAll(jobs)
  const line = (yield* Metric.snapshot).find(({ id }) => id === "reprise_budget_wait_milliseconds")
  say({
    runs: reports.length,
    failed: reports.filter(({ exit }) => exit._tag === "Failure").length,
    calls: reports.reduce((sum, { attempts }) => sum + attempts, 0),
    waits: line?.type === "Histogram" ? line.state.count : 0
  })
})

const logger = Logger.make(
  ({ logLevel, message }) => String(message).startsWith("retry budget") && say({ log: logLevel })
)

const onRedis = Effect.flatMap(shared, member).pipe(Effect.scoped, Effect.provide(NodeRedis.layer({ url: redis! })))

const program = redis === "adaptive" ? member(Budget.adaptive()) : onRedis

await program.pipe(Effect.provide(Logger.layer([logger])), Effect.runPromise)
