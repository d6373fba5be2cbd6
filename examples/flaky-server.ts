// Four calls to a flaky HTTP server: one recovers, one is fatal, one runs out of attempts, and one polls.
// With `--stock-logger`, as under `npm start`, it logs through Effect's default logger.
import { createServer } from "node:http"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Backoff, Classifier, Jitter, Monitor, Policy, Retry } from "@reprise/core"
import { Data, Effect, Layer, Logger } from "effect"
import { FetchHttpClient, HttpClient, HttpRouter, HttpServer, HttpServerResponse } from "effect/http"

/** A route that gives each answer in turn, and then the last for ever. */
const route = (path: `/${string}`, ...answers: Array<[status: number, body: string]>) =>
  HttpRouter.route(
    "GET",
    path,
    Effect.sync(() => {
      const [status, body] = answers.length > 1 ? answers.shift()! : answers[0]!
      return HttpServerResponse.text(body, { status })
    })
  )

const routes = HttpRouter.addAll([
  route("/profile", [503, "warming up"], [503, "warming up"], [200, "a profile"]),
  route("/admin", [403, "not allowed"]),
  route("/search", [500, "index is down"]),
  route("/export", [202, "pending"], [202, "pending"], [200, "export.csv"])
])

/** The server on a free loopback port. */
const server = HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
  Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 }))
)

class Unavailable extends Data.TaggedError("Unavailable")<{ message: string }> {}
class Refused extends Data.TaggedError("Refused")<{ message: string }> {}

const get = Effect.fn(function* (path: string) {
  const { address } = yield* HttpServer.HttpServer
  const response = yield* HttpClient.get(HttpServer.formatAddress(address) + path)
  const body = yield* response.text
  if (response.status >= 500) return yield* new Unavailable({ message: `${response.status} ${body}` })
  if (response.status >= 400) return yield* new Refused({ message: `${response.status} ${body}` })
  return body
})

const policy = Policy.make<Effect.Error<ReturnType<typeof get>>, string>({
  attempts: 4,
  backoff: Backoff.exponential("200 millis").pipe(Backoff.capped("2 seconds"), Jitter.equal),
  retryOn: Classifier.tags("Unavailable", "HttpClientError"),
  retryOnResult: (body) => body === "pending",
  monitor: Monitor.log({ succeeded: "Info", stack: "ending", annotations: "ending" })
})

const call = (title: string, path: string) =>
  Effect.gen(function* () {
    yield* Effect.log(`--- ${title}`)
    yield* get(path).pipe(
      Retry.run(Policy.named(policy, `GET ${path}`)),
      Effect.matchEffect({
        onSuccess: (body) => Effect.log(`The caller gets "${body}".`),
        onFailure: (error) => Effect.log(`The caller gets the typed error ${error._tag}.`)
      })
    )
  })

/** Prints the message alone. Effect's stock logger adds the annotations and the stack of each ending. */
const brief = Logger.make(({ date, logLevel, message }) => {
  console.log(date.toISOString().slice(11, 23), logLevel.toUpperCase().padEnd(5), String(message))
})
const logger = process.argv.includes("--stock-logger") ? Layer.empty : Logger.layer([brief])

Effect.all([
  call("A call that recovers", "/profile"),
  call("A fatal error", "/admin"),
  call("A call that runs out of attempts", "/search"),
  call("Polling until the result is ready", "/export")
]).pipe(Effect.provide([server, FetchHttpClient.layer, logger]), NodeRuntime.runMain)
