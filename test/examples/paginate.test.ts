import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Stream } from "effect"
import { FetchHttpClient } from "effect/http"
import { allItems } from "../../examples/paginate.ts"
import { type Answer, serve, status } from "../../packages/core/test/support/server.ts"
import { node } from "../support.ts"

const page =
  (items: Array<string>, next: string | null): Answer =>
  (response) =>
    response.end(JSON.stringify({ items, next }))
const breaksOff: Answer = (response) => response.write('{"items":', () => response.destroy())
const services = Effect.provide([FetchHttpClient.layer, TestRetry.noWaits])

it.live("gives each page its own attempts, and each item once", () =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(
      status(503),
      status(429),
      page(["a", "b"], "x"),
      page([], "y"),
      breaksOff,
      status(503),
      page(["c"], null)
    )
    expect(yield* Stream.runCollect(allItems(url))).toEqual(["a", "b", "c"])
    expect(requests.map((request) => request.url)).toEqual([
      "/",
      "/",
      "/",
      "/?cursor=x",
      ...Array(3).fill("/?cursor=y")
    ])
  }).pipe(services)
)

it.live("fails, and does not end early, when a page runs out of attempts", () =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(page(["a"], "x"), status(503), status(503), status(503))
    expect(yield* Effect.flip(Stream.runCollect(allItems(url)))).toMatchObject({ response: { status: 503 } })
    expect(requests).toHaveLength(4)
  }).pipe(services)
)

it("runs as a program", () => {
  expect(node(["examples/paginate.ts"]).output).toMatch(/^a b c$/m)
})
