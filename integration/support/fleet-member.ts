// One process of a fleet, on the built package. For each number on its input, it makes that many failing runs.
import { createInterface } from "node:readline"
import { NodeRedis } from "@effect/platform-node"
import { Backoff, Policy, Retry } from "@reprise/core"
import { RedisBudget } from "@reprise/core/redis"
import { Effect, Logger, Stream } from "effect"

const say = (message: object) => console.log(JSON.stringify(message))

const member = Effect.gen(function* () {
  const budget = yield* RedisBudget.make({
    key: "fleet",
    ratio: 0.2,
    minPerSecond: 0.1,
    window: "10 minutes",
    timeout: "2 seconds"
  })
  const policy = Policy.make({ attempts: 5, backoff: Backoff.constant(2) }).pipe(Policy.budget(budget))
  yield* Stream.runForEach(Stream.fromAsyncIterable(createInterface({ input: process.stdin }), String), (line) =>
    Effect.gen(function* () {
      const run = Retry.report(Effect.delay(Effect.fail("down"), 1), policy)
      const reports = yield* Effect.replicateEffect(run, Number(line), { concurrency: 10 })
      const ended = reports.filter((report) => report.ended._tag === "Exhausted").length
      say({ ended, retries: reports.reduce((sum, report) => sum + report.attempts - 1, 0) })
    })
  )
})

const logger = Logger.make(
  ({ logLevel, message }) => String(message).startsWith("retry budget") && say({ log: logLevel })
)

await member.pipe(
  Effect.scoped,
  Effect.provide(NodeRedis.layer({ url: process.argv[2]! })),
  Effect.provide(Logger.layer([logger])),
  Effect.runPromise
)
