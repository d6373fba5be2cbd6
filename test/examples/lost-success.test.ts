import { expect, it } from "@effect/vitest"
import { Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import { withLostSuccess } from "../../examples/lost-success.ts"
import { serve, status } from "../../packages/core/test/support/server.ts"

it.effect("shows a write that is not safe to repeat, and passes one that is", () =>
  Effect.gen(function* () {
    const list: Array<number> = []
    const set = new Set<number>()
    yield* withLostSuccess(Effect.sync(() => [list.push(7), set.add(7)]))
    expect(list).toEqual([7, 7])
    expect([...set]).toEqual([7])
  })
)

it.effect("repeats an effect that has retries of its own", () =>
  Effect.gen(function* () {
    let calls = 0
    const flaky = Effect.suspend(() => (++calls === 1 ? Effect.fail("down") : Effect.succeed(calls)))
    expect(yield* withLostSuccess(Retry.run(flaky))).toBe(3)
  })
)

it.effect("does not hide a real failure of the repeat", () =>
  Effect.gen(function* () {
    let calls = 0
    const insert = Effect.suspend(() => (++calls === 1 ? Effect.void : Effect.fail("duplicate")))
    expect(yield* Effect.flip(withLostSuccess(insert))).toBe("duplicate")
  })
)

it.live("repeats a POST, which an outer run would not repeat by default", () =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(status(201))
    const client = (yield* HttpClient.HttpClient).pipe(HttpRetry.client())
    yield* withLostSuccess(client.post(url))
    expect(requests).toHaveLength(2)
  }).pipe(Effect.provide(FetchHttpClient.layer))
)
