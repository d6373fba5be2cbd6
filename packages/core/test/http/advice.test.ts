// A server can say whether a request is worth sending again.
import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { serve, status } from "../support/server.ts"
import { filtered, type Init, transports } from "../support/transports.ts"

const post: Init = { method: "POST" }
const keyed: Init = { method: "POST", headers: { "idempotency-key": "k" } }

describe.each([...transports, filtered])("$name", ({ call }) => {
  it.live.each(["x-should-retry", "stripe-should-retry"])("follows %s, but repeats no unsafe request", (header) =>
    Effect.gen(function* () {
      const cases: Array<[number, string, Init, number]> = [
        [503, "false", {}, 1],
        [429, "false", post, 1],
        [503, "perhaps", {}, 3],
        [400, "true", {}, 3],
        [409, "true", keyed, 3],
        [409, "true", post, 1],
        [503, "true", post, 1],
        [200, "true", {}, 1]
      ]
      for (const [code, advice, init, requests] of cases) {
        const server = yield* serve(status(code, { [header]: advice }))
        yield* call(server.url, init)
        expect([code, advice, init, server.requests.length]).toEqual([code, advice, init, requests])
      }
    })
  )

  it.live("does not retry a 409 to a repeated key, if the server says not to", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), status(409, { "x-should-retry": "false" }))
      expect(yield* call(server.url, keyed)).toMatchObject({ attempts: 2 })
    })
  )

  it.live("puts the policy's own classifiers first", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503, { "x-should-retry": "false" }))
      const run = yield* call(server.url, {}, { retryOn: () => true, retryOnResult: () => true })
      expect(run.attempts).toBe(3)
    })
  )
})
