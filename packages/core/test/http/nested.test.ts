// A request inside other runs, and other requests inside it.
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { CommitUnknownError } from "@reprise/core/sql"
import { Data, Effect, Exit, Fiber } from "effect"
import { FetchHttpClient, HttpClient, HttpClientRequest, HttpClientResponse } from "effect/http"
import { TestClock } from "effect/testing"
import { deadUrl } from "../support/port.ts"
import { type Answer, drop, eventually, hang, serve, status } from "../support/server.ts"
import { type Init, transports } from "../support/transports.ts"

const backoff = Backoff.constant(0)
const thrice = Policy.make({ attempts: 3, backoff })
const once = Policy.make({ attempts: 1 })
const post = { method: "POST", body: "order" } as const
const base = Effect.provide(HttpClient.HttpClient, FetchHttpClient.layer)

class OrderError extends Data.TaggedError("OrderError")<{ readonly cause: unknown }> {}

/** A client with no server, which notes the method of each request. */
const answering = (answer: (request: HttpClientRequest.HttpClientRequest) => Effect.Effect<number>) => {
  const methods: Array<string> = []
  const client = HttpClient.make((request) => {
    methods.push(request.method)
    return Effect.map(answer(request), (code) =>
      HttpClientResponse.fromWeb(request, new Response("", { status: code }))
    )
  })
  return { client, methods }
}

const onVirtualTime = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.forkChild(effect)
    yield* TestClock.adjust("1 hour")
    return yield* Fiber.await(fiber)
  })

describe.each(transports)("$name, inside a run that wraps its errors", ({ open }) => {
  const requestsFor = (answers: Array<Answer>, init: Init, inner: Parameters<typeof open>[0] = once) =>
    Effect.gen(function* () {
      const server = yield* serve(...answers)
      const send = yield* open(inner, {})
      const order = Effect.mapError(send(server.url, init), (cause) => new OrderError({ cause }))
      expect(yield* Effect.flip(Retry.run(order, thrice))).toBeInstanceOf(OrderError)
      return server.requests.length
    })

  it.live("a lost reply is retried only if the request is safe to repeat", () =>
    Effect.gen(function* () {
      expect(yield* requestsFor([drop], post)).toBe(1)
      expect(yield* requestsFor([drop], { ...post, headers: { "idempotency-key": "k" } })).toBe(3)
      expect(yield* requestsFor([drop], {})).toBe(3)
    })
  )

  it.live("a POST that met its own timeout or deadline is not sent again", () =>
    Effect.gen(function* () {
      expect(yield* requestsFor([hang], post, Policy.attemptTimeout(once, 200))).toBeLessThanOrEqual(1)
      expect(yield* requestsFor([hang], post, Policy.deadline(once, 200))).toBeLessThanOrEqual(1)
    })
  )

  it.live("a POST that Effect.timeout cuts short is not sent again", () =>
    Effect.gen(function* () {
      const server = yield* serve(hang)
      const send = yield* open(once, {})
      let calls = 0
      // The timeout starts when the server has the request, however slow the machine is.
      const late = Effect.andThen(
        eventually(() => server.requests.length >= calls),
        Effect.timeout(Effect.never, 1)
      )
      const order = Effect.suspend(() => (calls++, Effect.raceFirst(send(server.url, post), late)))
      expect(yield* Effect.flip(Retry.run(order, thrice))).toMatchObject({ _tag: "TimeoutError" })
      expect(calls).toBe(1)
    })
  )

  it.live("a POST that could not connect is sent again", () =>
    Effect.gen(function* () {
      const [send, url] = [yield* open(once, {}), yield* deadUrl]
      let calls = 0
      const order = Effect.suspend(() => (calls++, send(url, post)))
      expect(Classifier.unapplied(yield* Effect.flip(Retry.run(order, thrice)))).toBe(true)
      expect(calls).toBe(3)
    })
  )
})

describe("a client inside a run", () => {
  it.live.each<[string, Array<Answer>, number]>([
    ["a 503", [status(503)], 1],
    ["a 522", [status(522)], 1],
    ["a 408", [status(408)], 1],
    ["a 429 after a redirect", [status(303, { location: "/made" }), status(429)], 1],
    ["a 404 after a redirect", [status(303, { location: "/made" }), status(404)], 1],
    ["a 429", [status(429)], 3]
  ])("a POST that ends on %s", ([, answers, posts]) =>
    Effect.gen(function* () {
      const client = (yield* base).pipe(HttpRetry.client(once), HttpClient.filterStatusOk)
      for (const outer of [thrice, Policy.transient({ attempts: 3, backoff })]) {
        const server = yield* serve(...answers)
        yield* Effect.flip(Retry.run(client.post(server.url), outer))
        expect(server.requests.filter(({ method }) => method === "POST")).toHaveLength(posts)
      }
    })
  )

  it.live("the run's own retryOn can ask for a repeat", () =>
    Effect.gen(function* () {
      const server = yield* serve(drop)
      const order = HttpRetry.client(yield* base, once).post(server.url)
      yield* Effect.flip(Retry.run(order, { attempts: 3, backoff, retryOn: () => true }))
      expect(server.requests).toHaveLength(3)
    })
  )

  it.effect("the run's timeout repeats a GET, and no POST", () =>
    Effect.gen(function* () {
      const { client, methods } = answering(() => Effect.never)
      const retrying = HttpRetry.client(client, once)
      for (const call of [retrying.post("http://localhost/"), retrying.get("http://localhost/")]) {
        yield* onVirtualTime(Retry.run(call, Policy.attemptTimeout(thrice, 100)))
      }
      expect(methods).toEqual(["POST", "GET", "GET", "GET"])
    })
  )

  it.effect("the run's timeout is retried if the POST was only waiting after a 429", () =>
    Effect.gen(function* () {
      const { client, methods } = answering(() => Effect.succeed(429))
      const order = HttpRetry.client(client, { backoff: Backoff.constant(500) }).post("http://localhost/")
      yield* onVirtualTime(Retry.run(order, Policy.attemptTimeout(thrice, 100)))
      expect(methods).toHaveLength(3)
    })
  )

  it.effect("the run's timeout is retried if middleware had yet to make the POST", () =>
    Effect.gen(function* () {
      const { client, methods } = answering(() => Effect.succeed(200))
      const waits = [Effect.never]
      const slow = HttpClient.mapRequestEffect(client, (request) => Effect.as(waits.shift() ?? Effect.void, request))
      const order = HttpRetry.client(slow, once).post("http://localhost/")
      yield* onVirtualTime(Retry.run(order, Policy.attemptTimeout(thrice, 100)))
      expect(methods).toEqual(["POST"])
    })
  )

  it.effect("the run hedges no POST: not in slow middleware, in the wait after a 429, or in flight", () =>
    Effect.gen(function* () {
      const { client, methods } = answering(() => Effect.delay(Effect.succeed(methods.length > 1 ? 200 : 429), 500))
      const slow = HttpClient.mapRequestEffect(client, (request) => Effect.delay(Effect.succeed(request), 500))
      const order = HttpRetry.client(slow, { backoff: Backoff.constant(500) }).post("http://localhost/")
      for (const after of [100, 1200, 2200]) {
        methods.length = 0
        const exit = yield* onVirtualTime(Retry.run(order, Policy.hedge(thrice, { after })))
        expect([after, Exit.isSuccess(exit), methods.length]).toEqual([after, true, 2])
      }
    })
  )

  it.effect("the run hedges a GET", () =>
    Effect.gen(function* () {
      const { client, methods } = answering(() => Effect.delay(Effect.succeed(200), 500))
      const read = HttpRetry.client(client, once).get("http://localhost/")
      yield* onVirtualTime(Retry.run(read, Policy.hedge(thrice, { after: 100 })))
      expect(methods).toHaveLength(2)
    })
  )

  it.effect("a POST that a breaker beneath held back stays unapplied", () =>
    Effect.gen(function* () {
      const { client } = answering(() => Effect.succeed(200))
      const broken = HttpClient.transform(client, () => Effect.fail({ _tag: "CircuitOpen" }))
      const error = yield* Effect.flip(HttpRetry.client(broken, once).post("http://localhost/"))
      expect(Classifier.unapplied(error)).toBe(true)
    })
  )
})

describe("fetch inside Retry.promise", () => {
  it.each([
    ["POST", 1],
    ["PUT", 3]
  ])("a %s that the run's timeout cuts short is sent %i times", async (method, times) => {
    let calls = 0
    const send = HttpRetry.fetch(once, { fetch: () => (calls++, new Promise(() => {})) })
    const order = Retry.promise(
      async ({ signal }) => {
        await Promise.resolve()
        return send("http://localhost/", { method, signal })
      },
      Policy.attemptTimeout(thrice, 20)
    )
    await expect(order).rejects.toMatchObject({ _tag: "AttemptTimeoutError" })
    expect(calls).toBe(times)
  })

  it("leaves the reason of the caller's abort as it was", async () => {
    const [controller, reason] = [new AbortController(), new DOMException("late", "TimeoutError")]
    const send = HttpRetry.fetch(once, { fetch: () => (controller.abort(reason), new Promise(() => {})) })
    await expect(send("http://localhost/", { ...post, signal: controller.signal })).rejects.toBe(reason)
    expect(Classifier.transient(reason)).toBe(true)
  })
})

describe("requests inside a client's attempt", () => {
  const withToken = <E>(client: HttpClient.HttpClient, token: Effect.Effect<unknown, E>) =>
    HttpClient.mapRequestEffect(client, (request) => Effect.as(token, request))

  it.effect("a token's failed GET does not let a POST be hedged", () =>
    Effect.gen(function* () {
      const { client, methods } = answering(() =>
        methods.length === 1 ? Effect.succeed(503) : Effect.delay(Effect.succeed(200), 500)
      )
      const signed = withToken(client, HttpClient.filterStatusOk(client).get("http://localhost/token"))
      const order = HttpRetry.client(signed, Policy.hedge(thrice, { after: 100 })).post("http://localhost/")
      expect(yield* onVirtualTime(order)).toMatchObject({ value: { status: 200 } })
      expect(methods).toEqual(["GET", "GET", "POST"])
    })
  )

  it.effect("a token that times out after the POST's 429 is retried, as nothing was sent", () =>
    Effect.gen(function* () {
      const answers = [Effect.succeed(200), Effect.succeed(429), Effect.never]
      const { client, methods } = answering(() => answers.shift() ?? Effect.succeed(200))
      const signed = withToken(client, client.get("http://localhost/token"))
      yield* onVirtualTime(HttpRetry.client(signed, Policy.attemptTimeout(thrice, 100)).post("http://localhost/"))
      expect(methods).toEqual(["GET", "POST", "GET", "GET", "POST"])
    })
  )

  it.effect("an unknown commit in middleware is not retried, though its cause is the network", () =>
    Effect.gen(function* () {
      let commits = 0
      const lost = new CommitUnknownError({ message: "lost", cause: { code: "ECONNRESET" } })
      const commit = Effect.suspend(() => (commits++, Effect.fail(lost)))
      const { client } = answering(() => Effect.succeed(200))
      yield* onVirtualTime(HttpRetry.client(withToken(client, commit), thrice).get("http://localhost/"))
      expect(commits).toBe(1)
    })
  )

  it.live.each([drop, status(503)])("what a retrying client beneath would not repeat is not repeated (%#)", (answer) =>
    Effect.gen(function* () {
      const server = yield* serve(answer)
      const beneath = HttpRetry.client(yield* base, thrice, { safeToRepeat: false })
      yield* Effect.exit(HttpRetry.client(beneath, thrice).put(server.url))
      expect(server.requests).toHaveLength(1)
    })
  )
})
