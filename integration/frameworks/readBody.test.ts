import { text } from "node:stream/consumers"
import { expect, it } from "@effect/vitest"
import { Backoff } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect } from "effect"
import nodeFetch, { Response as NodeResponse } from "node-fetch"
import { type Answer, serve } from "../../packages/core/test/support/server.ts"

it.live("readBody retries a body that breaks under node-fetch, and gives a response of its class", () =>
  Effect.gen(function* () {
    const large = "x".repeat(2 ** 20)
    const broken: Answer = (response) =>
      response.writeHead(200, { "content-length": 100 }).write("part", () => response.socket?.end())
    const server = yield* serve(broken, (response) => response.end(large))
    const retrying = HttpRetry.fetch({ backoff: Backoff.constant(0) }, { readBody: true, fetch: nodeFetch as never })
    yield* Effect.promise(async () => {
      const response = (await retrying(server.url)) as unknown as NodeResponse
      expect(response).toBeInstanceOf(NodeResponse)
      expect([response.clone().url, server.requests.length]).toEqual([`${server.url}/`, 2])
      expect(await response.clone().text()).toBe(large)
      expect(await text(response.body!)).toBe(large)
    })
  })
)
