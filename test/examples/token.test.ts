import { expect, it } from "@effect/vitest"
import { Effect, Ref } from "effect"
import { FetchHttpClient } from "effect/http"
import { profile } from "../../examples/token.ts"
import { type Answer, serve, status } from "../../packages/core/test/support/server.ts"
import { node } from "../support.ts"

const fresh: Answer = (response) => response.end("fresh")

it("refreshes an expired token, and sends the new one", () => {
  const { status, stdout, output } = node(["examples/token.ts"])
  expect(status, output).toBe(0)
  expect(stdout.trim().split(/ *\n/)).toEqual([
    "GET /profile Bearer expired",
    "POST /token",
    "GET /profile Bearer fresh",
    "a profile"
  ])
})

it.live.each([
  { promise: "refreshes only once", answers: [status(401), fresh, status(401)], fails: 401, calls: 3 },
  { promise: "ends with the failure of the refresh", answers: [status(401), status(403)], fails: 403, calls: 2 },
  { promise: "does not refresh for another failure", answers: [status(404)], fails: 404, calls: 1 }
])("$promise", ({ answers, fails, calls }) =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(...answers)
    const error = yield* Effect.flip(profile(url, yield* Ref.make("expired")))
    expect(error.response?.status).toBe(fails)
    expect(requests).toHaveLength(calls)
  }).pipe(Effect.provide(FetchHttpClient.layer))
)
