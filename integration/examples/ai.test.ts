import { expect, it } from "@effect/vitest"
import { Clock, Duration, Effect, Redacted } from "effect"
import { FetchHttpClient } from "effect/http"
import { ask } from "./ai.ts"
import { json } from "../clients/released/support.ts"
import { type Answer, serve } from "../../packages/core/test/support/server.ts"

const hello = json(200, {
  id: "1",
  object: "chat.completion",
  created: 1,
  model: "any",
  choices: [{ index: 0, finish_reason: "stop", message: { role: "assistant", content: "hello" } }]
})
const limited = (seconds: number) => json(429, undefined, { "retry-after": `${seconds}` })

/** Asks a provider that gives these answers, on a clock that notes each wait and skips it. */
const asking = (...answers: Array<Answer>) =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(...answers)
    const waits: Array<number> = []
    const clock = Object.create(yield* Clock.Clock)
    clock.sleep = (wait: Duration.Duration) => Effect.sync(() => waits.push(Duration.toMillis(wait)))
    const text = yield* ask("hi", { apiUrl: url, apiKey: Redacted.make("made-up") }).pipe(
      Effect.catch((error) => Effect.succeed(error.reason._tag)),
      Effect.provide(FetchHttpClient.layer),
      Effect.provideService(Clock.Clock, clock)
    )
    // The plan itself waits 0 between its steps.
    return { text, waits: waits.filter((wait) => wait > 0), models: requests.map(({ body }) => JSON.parse(body).model) }
  })

it.effect("ai waits as long as the rate limit asks", () =>
  Effect.gen(function* () {
    expect(yield* asking(limited(20), hello)).toEqual({ text: "hello", waits: [20_000], models: ["large", "large"] })
  })
)

it.effect.each([
  ["a 401", json(401)],
  ["spent credit", json(429, { error: { message: "no", code: "insufficient_quota" } })],
  ["an hour's wait", limited(3600)]
] as const)("ai falls back at once after %s", ([, answer]) =>
  Effect.gen(function* () {
    expect(yield* asking(answer, hello)).toEqual({ text: "hello", waits: [], models: ["large", "small"] })
  })
)

it.effect("ai gives each model its own attempts, and fails with the last error", () =>
  Effect.gen(function* () {
    expect(yield* asking(json(529))).toMatchObject({
      text: "InternalProviderError",
      models: ["large", "large", "large", "small", "small", "small"]
    })
  })
)
