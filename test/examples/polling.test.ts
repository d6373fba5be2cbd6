import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import { untilDone } from "../../examples/polling.ts"
import { type Answer, drop, serve, status } from "../../packages/core/test/support/server.ts"

const says =
  (state: string): Answer =>
  (response) =>
    response.end(state)
const running = says("running")
const times = (count: number, answer: Answer) => Array.from({ length: count }, () => answer)

it.live.each([
  { what: "gives up on a server that dies", answers: [running, ...times(9, drop)], ends: "HttpClientError", calls: 6 },
  { what: "gives up at once on a 404", answers: [running, status(404)], ends: "HttpClientError", calls: 2 },
  {
    what: "outlasts failures that are not five in a row",
    answers: [...times(4, drop), running, ...times(4, status(503)), says("done")],
    ends: "done",
    calls: 10
  }
])("$what", ({ answers, ends, calls }) =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(...answers)
    const client = HttpClient.filterStatusOk(yield* HttpClient.HttpClient)
    const poll = untilDone(Effect.flatMap(client.get(url), (response) => response.text))
    expect(yield* Effect.catch(poll, (error) => Effect.succeed(error._tag))).toBe(ends)
    expect(requests).toHaveLength(calls)
  }).pipe(Effect.provide([FetchHttpClient.layer, TestRetry.noWaits]))
)

it.effect.each([
  { job: "a silent server", reply: Effect.never, ends: "AttemptTimeoutError", calls: 5 },
  { job: "a job that never ends", reply: Effect.succeed("running"), ends: "NotReadyError", calls: 1800 }
])("gives up on $job after $calls calls", ({ reply, ends, calls }) =>
  Effect.gen(function* () {
    let made = 0
    const counted = Effect.andThen(
      Effect.sync(() => made++),
      reply
    )
    const { exit } = yield* TestRetry.trace(Effect.flip(untilDone(counted)))
    expect((yield* exit)._tag).toBe(ends)
    expect(made).toBe(calls)
  })
)
