import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { serve, status } from "../support/server.ts"
import { transports } from "../support/transports.ts"

it.live.each(transports)("$name waits a minute after GitHub's 429 with requests remaining", ({ call }) =>
  Effect.gen(function* () {
    const headers = { "x-github-request-id": "1", "x-ratelimit-remaining": "4000", "x-ratelimit-reset": "3000" }
    const result = yield* call((yield* serve(status(429, headers), status(200))).url)
    expect(result.status).toBe(200)
    expect(result.waits[0]).toBeGreaterThanOrEqual(60_000)
    expect(result.waits[0]).toBeLessThan(120_000)
  })
)
