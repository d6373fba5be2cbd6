import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Fiber } from "effect"
import { HttpClient, HttpClientResponse } from "effect/http"
import { TestClock } from "effect/testing"
import { serve, status } from "../support/server.ts"
import { transports } from "../support/transports.ts"

const url = "http://127.0.0.1/"
const thrice = Policy.make({ attempts: 3, backoff: Backoff.constant(400) })
const once = Policy.make({ attempts: 1 })
const timed = (millis: number) => once.pipe(Policy.attemptTimeout(millis))

type AnyPolicy = Policy.Policy<unknown, unknown, unknown>
type Seen = Array<string | undefined>

const unavailable = (seen: Seen) =>
  HttpClient.make((request) =>
    Effect.sync(() => {
      seen.push(request.headers["x-timeout-ms"])
      return HttpClientResponse.fromWeb(request, new Response(null, { status: 503 }))
    })
  )

const unavailableFetch =
  (seen: Seen): typeof fetch =>
  async (input, init) => {
    seen.push(new Request(input, init).headers.get("x-timeout-ms") ?? undefined)
    return new Response(null, { status: 503 })
  }

const senders = {
  client: (seen: Seen, policy: AnyPolicy, headers = {}): Effect.Effect<unknown, unknown> =>
    HttpRetry.client(unavailable(seen), policy, { timeoutHeader: true }).get(url, { headers }),
  fetch: (seen: Seen, policy: AnyPolicy, headers = {}): Effect.Effect<unknown, unknown> =>
    Effect.flatMap(Effect.context(), (context) => {
      const retrying = HttpRetry.fetch(policy, { timeoutHeader: true, context, fetch: unavailableFetch(seen) })
      return Effect.tryPromise(() => retrying(url, { headers }))
    })
}

/** Runs work while the test clock moves in steps, with time between them for Promises to settle. */
const valuesOf = (work: (seen: Seen) => Effect.Effect<unknown, unknown>) =>
  Effect.gen(function* () {
    const seen: Seen = []
    const fiber = yield* Effect.forkChild(Effect.exit(work(seen)))
    for (let step = 0; step < 10; step++) {
      yield* Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))
      yield* TestClock.adjust(100)
    }
    yield* Fiber.join(fiber)
    return seen
  })

describe.each(Object.entries(senders))("%s", (_, send) => {
  it.effect("sends the lesser of the attempt timeout and what is left of the deadline", () =>
    Effect.gen(function* () {
      const policy = thrice.pipe(Policy.attemptTimeout(700), Policy.deadline(1000))
      expect(yield* valuesOf((seen) => send(seen, policy))).toEqual(["700", "600", "200"])
    })
  )

  it.effect("counts an enclosing deadline", () =>
    Effect.gen(function* () {
      const outer = once.pipe(Policy.deadline(900))
      expect(yield* valuesOf((seen) => Retry.run(send(seen, thrice), outer))).toEqual(["900", "500", "100"])
    })
  )

  it.effect("sends nothing if there is no limit", () =>
    Effect.gen(function* () {
      expect(yield* valuesOf((seen) => send(seen, once))).toEqual([undefined])
    })
  )

  it.effect("still obeys Policy.stopOn", () =>
    Effect.gen(function* () {
      const policy = thrice.pipe(Policy.attemptTimeout(700), Policy.stopOn(AbortSignal.abort()))
      expect(yield* valuesOf((seen) => send(seen, policy))).toEqual(["700"])
    })
  )

  it.effect.each([
    [0.4, "1"],
    [20.9, "20"],
    [1e15, "2147483647"]
  ] as const)("sends a whole number that no reader takes for no limit: %j", ([millis, sent]) =>
    Effect.gen(function* () {
      expect(yield* valuesOf((seen) => send(seen, timed(millis)))).toEqual([sent])
    })
  )

  it.effect.each([
    ["50", "50"],
    ["900", "700"],
    ["0", "700"],
    ["-5", "700"],
    ["soon", "700"]
  ] as const)("keeps the caller's value only if it is a smaller limit: %j", ([given, sent]) =>
    Effect.gen(function* () {
      expect(yield* valuesOf((seen) => send(seen, timed(700), { "X-Timeout-Ms": given }))).toEqual([sent])
    })
  )
})

it.effect("the time that a client's middleware takes is not promised to the server", () =>
  Effect.gen(function* () {
    const slow = (seen: Seen) => HttpClient.tapRequest(unavailable(seen), () => Effect.sleep(300))
    const values = valuesOf((seen) => HttpRetry.client(slow(seen), timed(700), { timeoutHeader: true }).get(url))
    expect(yield* values).toEqual(["400"])
  })
)

it.effect("fetch with no context sees the deadline of the Effect that calls it", () =>
  Effect.gen(function* () {
    const values = valuesOf((seen) => {
      const retrying = HttpRetry.fetch(once, { timeoutHeader: true, fetch: unavailableFetch(seen) })
      const call = Effect.tryPromise(() => retrying(new Request(url, { method: "PUT", body: "text" })))
      return Retry.run(Effect.delay(call, 200), once.pipe(Policy.deadline("1 minute")))
    })
    expect(Number((yield* values)[0])).toBeLessThanOrEqual(59_800)
  })
)

it.live.each(transports)("$name sends a header of another name beside the caller's own", ({ open }) =>
  Effect.gen(function* () {
    const server = yield* serve(status(200))
    const send = yield* open(timed(60_000), { timeoutHeader: "Connect-Timeout-Ms" })
    yield* send(server.url, { headers: { "x-mine": "1" } })
    expect(server.requests[0]!.headers).toMatchObject({
      "connect-timeout-ms": expect.stringMatching(/^\d{5}$/),
      "x-mine": "1"
    })
  })
)

it.each(["", "x timeout", "x-timeout:", "Content-Length", 5, null])("refuses the name %j at once", (name) => {
  const options = { timeoutHeader: name as string }
  expect(() => HttpRetry.fetch(once, options)).toThrow(/timeoutHeader/)
  expect(() => HttpRetry.client(unavailable([]), once, options)).toThrow(/timeoutHeader/)
})
