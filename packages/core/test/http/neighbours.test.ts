import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Layer } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import { CircuitBreaker, RateLimiter } from "effect/persistence"
import { hang, serve, status } from "../support/server.ts"

const policy = Policy.make({ attempts: 3, backoff: Backoff.constant(0) })
const services = Layer.mergeAll(FetchHttpClient.layer, RateLimiter.layerStoreMemory, CircuitBreaker.layerStoreMemory())

const parts = Effect.gen(function* () {
  const context = yield* Layer.build(services)
  return yield* Effect.all({
    client: HttpClient.HttpClient,
    limiter: RateLimiter.make,
    breaker: CircuitBreaker.make({ tripPolicy: CircuitBreaker.consecutive(2), openDuration: "1 hour" })
  }).pipe(Effect.provideContext(context))
})

/** The status of a call, or the tag of its error. */
const outcome = <E extends { _tag: string }>(call: Effect.Effect<{ status: number }, E>) =>
  Effect.match(call, { onSuccess: ({ status }) => status, onFailure: ({ _tag }) => _tag })

describe("withRateLimiter", () => {
  const roomy = { key: "api", limit: 1000, window: "1 hour" } as const

  it.live("beneath the retries, with times: 0, sends one request an attempt", () =>
    Effect.gen(function* () {
      const [{ client, limiter }, server] = [yield* parts, yield* serve(status(429))]
      const both = client.pipe(HttpClient.withRateLimiter({ ...roomy, limiter, times: 0 }), HttpRetry.client(policy))
      expect(yield* outcome(both.get(server.url))).toBe(429)
      expect(server.requests).toHaveLength(3)
    })
  )

  it.live("multiplies the attempts by its own retries of a 429", () =>
    Effect.gen(function* () {
      const [{ client, limiter }, server] = [yield* parts, yield* serve(status(429))]
      const both = client.pipe(HttpClient.withRateLimiter({ ...roomy, limiter, times: 2 }), HttpRetry.client(policy))
      expect(yield* outcome(both.get(server.url))).toBe(429)
      expect(server.requests).toHaveLength(9)
    })
  )

  it.live("without times, retries a 429 for as long as it comes, whatever the policy's limit", () =>
    Effect.gen(function* () {
      const { client, limiter } = yield* parts
      const server = yield* serve(...Array.from({ length: 49 }, () => status(429)), status(200))
      const both = client.pipe(HttpClient.withRateLimiter({ ...roomy, limiter }), HttpRetry.client(policy))
      expect(yield* outcome(both.get(server.url))).toBe(200)
      expect(server.requests).toHaveLength(50)
    })
  )

  it.live("beneath, charges each attempt, and its wait counts toward the attempt's timeout", () =>
    Effect.gen(function* () {
      const [{ client, limiter }, server] = [yield* parts, yield* serve(status(503))]
      const both = client.pipe(
        HttpClient.withRateLimiter({ ...roomy, limiter, limit: 2, times: 0 }),
        HttpRetry.client(policy.pipe(Policy.attemptTimeout(500)))
      )
      expect(yield* outcome(both.get(server.url))).toBe("AttemptTimeoutError")
      expect(server.requests).toHaveLength(2)
    })
  )

  it.live("above, charges each call, so that retries pass the limit", () =>
    Effect.gen(function* () {
      const [{ client, limiter }, server] = [yield* parts, yield* serve(status(503))]
      const both = client.pipe(
        HttpRetry.client(policy),
        HttpClient.withRateLimiter({ ...roomy, limiter, limit: 1, times: 0 })
      )
      expect(yield* outcome(both.get(server.url))).toBe(503)
      expect(server.requests).toHaveLength(3)
    })
  )
})

describe("withCircuitBreaker, which opens after two failures", () => {
  it.live("above the retries and the limiter, counts a whole run as one, and then sends nothing", () =>
    Effect.gen(function* () {
      const [{ client, limiter, breaker }, server] = [yield* parts, yield* serve(status(503))]
      const all = client.pipe(
        HttpClient.withRateLimiter({ limiter, key: "api", limit: 100, window: "1 minute", times: 0 }),
        HttpRetry.client(policy, { failsWith: "HttpClientError" }),
        HttpClient.withCircuitBreaker({ breaker })
      )
      expect(yield* Effect.replicateEffect(outcome(all.get(server.url)), 3)).toEqual([503, 503, "CircuitBreakerError"])
      expect(server.requests).toHaveLength(6)
    })
  )

  it.live("beneath, counts each attempt, and its refusal ends the run", () =>
    Effect.gen(function* () {
      const [{ client, breaker }, server] = [yield* parts, yield* serve(status(503))]
      const events: Array<string> = []
      const watched = Policy.extend(policy, { attempts: 10, monitor: (event) => events.push(event._tag) })
      const both = client.pipe(HttpClient.withCircuitBreaker({ breaker }), HttpRetry.client(watched))
      expect(yield* outcome(both.get(server.url))).toBe("CircuitBreakerError")
      expect(server.requests).toHaveLength(2)
      expect(events).toEqual(["Retrying", "Retrying", "Fatal"])
    })
  )

  const timed = Policy.make({ attempts: 1 }).pipe(Policy.attemptTimeout(50))

  it.live("above, is opened by timeouts only if they fail as HttpClientError", () =>
    Effect.gen(function* () {
      const [{ client, breaker }, server] = [yield* parts, yield* serve(hang)]
      const plain = client.pipe(HttpRetry.client(timed), HttpClient.withCircuitBreaker({ breaker }))
      expect(yield* Effect.replicateEffect(outcome(plain.get(server.url)), 3)).toEqual(
        Array(3).fill("AttemptTimeoutError")
      )
      const mapped = client.pipe(
        HttpRetry.client(timed, { failsWith: "HttpClientError" }),
        HttpClient.withCircuitBreaker({ breaker })
      )
      expect(yield* Effect.replicateEffect(outcome(mapped.get(server.url)), 3)).toEqual([
        "HttpClientError",
        "HttpClientError",
        "CircuitBreakerError"
      ])
    })
  )

  it.live("beneath, is not opened by timeouts, which it sees as interruptions", () =>
    Effect.gen(function* () {
      const [{ client, breaker }, server] = [yield* parts, yield* serve(hang)]
      const both = client.pipe(
        HttpClient.withCircuitBreaker({ breaker }),
        HttpRetry.client(timed, { failsWith: "HttpClientError" })
      )
      expect(yield* Effect.replicateEffect(outcome(both.get(server.url)), 3)).toEqual(Array(3).fill("HttpClientError"))
    })
  )
})
