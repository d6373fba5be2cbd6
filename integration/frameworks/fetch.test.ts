// HttpRetry.fetch beneath an SDK, and above another library's fetch.
import { Agent as NodeAgent } from "node:http"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import nodeFetch from "node-fetch"
import OpenAI from "openai"
import { bad } from "../../packages/core/test/support/scenario.ts"
import { serve, status } from "../../packages/core/test/support/server.ts"

const policy = Policy.make({ backoff: Backoff.constant(0) })
const retrying = HttpRetry.fetch(policy)
const settled = <A>(promise: Promise<A>) => Effect.promise(() => promise.catch((error: unknown) => error))

describe("as a drop-in", () => {
  it.live("works in an SDK, and in Effect's FetchHttpClient", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(429), (response) =>
        response.writeHead(200, { "content-type": "application/json" }).end('{"id":"done"}')
      )
      const sdk = new OpenAI({ baseURL: server.url, apiKey: "unused", maxRetries: 0, fetch: retrying })
      expect(yield* settled(sdk.chat.completions.create({ model: "any", messages: [] }))).toEqual({ id: "done" })
      expect(server.requests[1]).toEqual(server.requests[0])
      const response = yield* HttpClient.get(server.url).pipe(
        Effect.provide(FetchHttpClient.layer),
        Effect.provideService(FetchHttpClient.Fetch, retrying)
      )
      expect([response.status, server.requests.length]).toEqual([200, 4])
    })
  )
})

it.live("node-fetch's only socket is freed from a large response that is discarded", () =>
  Effect.gen(function* () {
    const server = yield* serve((response) => response.writeHead(503).end(Buffer.alloc(300_000)), status(200))
    const agent = new NodeAgent({ keepAlive: true, maxSockets: 1 })
    yield* Effect.addFinalizer(() => Effect.sync(() => agent.destroy()))
    const sent = HttpRetry.fetch(policy, { fetch: bad(nodeFetch) })(server.url, bad({ agent }))
    expect(yield* settled(sent).pipe(Effect.timeout("8 seconds"))).toMatchObject({ status: 200 })
  })
)
