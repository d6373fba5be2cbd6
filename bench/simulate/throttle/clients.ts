// The ways of calling a rate-limited server that are compared. Each makes one process's way to run a call.
import { Backoff, Jitter, Policy, Retry, Throttle } from "@reprise/core"
import { Effect, Semaphore } from "effect"
import { HttpClient, HttpClientResponse } from "effect/http"
import { RateLimiter } from "effect/persistence"
import type { AnyPolicy } from "../fleet.ts"
import { stopwatch } from "../world.ts"
import { AwsLimiter } from "./aws.ts"
import type { Server } from "./servers.ts"
import type { Call, Refused } from "./service.ts"

/** Sets up a process, and gives the effect that is one of its runs. */
export type Client = (
  calls: { readonly refusing: Call; readonly queueing: Call },
  server: Server
) => Effect.Effect<Effect.Effect<unknown, unknown>>

/** 8 attempts, with jittered waits from 1 s to 30 s, or the server's wait. */
export const patient = Policy.transient({
  attempts: 8,
  backoff: Backoff.exponential("1 second").pipe(Backoff.capped("30 seconds"), Jitter.full, Backoff.hinted())
})

/** The server queues calls instead of refusing them. */
export const ideal: Client = ({ queueing }) => Effect.succeed(queueing)

/** A policy with a new throttle. */
export const throttled =
  (policy: AnyPolicy = patient): Client =>
  ({ refusing }) =>
    Effect.sync(() => Retry.run(refusing, Policy.throttle(policy, Throttle.adaptive())))

const aws: Client = ({ refusing }) =>
  Effect.gen(function* () {
    const now = yield* stopwatch
    const limiter = new AwsLimiter()
    const token: Effect.Effect<void> = Effect.suspend(() => {
      const wait = limiter.take(now() / 1000)
      return wait === 0 ? Effect.void : Effect.delay(token, Math.ceil(wait * 1000))
    })
    // In the SDK every waiting call polls for the next token. A line hands them out at the same pace, for less work.
    const line = yield* Semaphore.make(1)
    const call = Effect.onExit(refusing, (exit) =>
      Effect.sync(() => limiter.report(now() / 1000, exit._tag === "Failure"))
    )
    return Retry.run(Effect.andThen(line.withPermit(token), call), patient)
  })

const responseTo = ({ retryAfter, status }: Refused): Response =>
  new Response(null, { status, headers: retryAfter ? { "retry-after": String(retryAfter / 1000) } : {} })

/** Effect's limiter, told a multiple of the server's limit. The policy makes the retries, as it does for the others. */
const effectLimiter =
  (multiple: number): Client =>
  ({ refusing }, { perSecond }) =>
    Effect.gen(function* () {
      const answer = Effect.match(refusing, { onFailure: responseTo, onSuccess: () => new Response(null) })
      const client = HttpClient.make((request) => Effect.map(answer, (web) => HttpClientResponse.fromWeb(request, web)))
      const limited = HttpClient.withRateLimiter(client, {
        limiter: yield* Effect.provide(RateLimiter.make, RateLimiter.layerStoreMemory),
        algorithm: "token-bucket",
        key: "server",
        limit: multiple * perSecond,
        window: "1 second",
        times: 0
      })
      return Retry.run(HttpClient.filterStatusOk(limited).get("http://localhost/"), patient)
    })

/** The clients that are compared with the ideal. */
export const clients = {
  "the throttle": throttled(),
  "no throttle": ({ refusing }) => Effect.succeed(Retry.run(refusing, patient)),
  "a model of AWS's adaptive mode": aws,
  "withRateLimiter, told the limit": effectLimiter(1),
  "withRateLimiter, told twice the limit": effectLimiter(2)
} satisfies Record<string, Client>
