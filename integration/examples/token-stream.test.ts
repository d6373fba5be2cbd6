import type { ServerResponse } from "node:http"
import { createOpenAICompatible } from "@ai-sdk/openai-compatible"
import { describe, expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { simulateReadableStream } from "ai"
import { MockLanguageModelV4 } from "ai/test"
import { Effect, Fiber, Stream } from "effect"
import { TestClock } from "effect/testing"
import OpenAI from "openai"
import { type Answer, drop, eventually, hang, serve } from "../../packages/core/test/support/server.ts"
import { json } from "../clients/fakeHttp.ts"
import { answerWithAi, answerWithOpenAi } from "./token-stream.ts"

const apiKey = "made-up"
const data = (value: object) => `data: ${JSON.stringify(value)}\n\n`
const chunk = (delta: object, finish_reason: string | null = null) =>
  data({
    id: "1",
    object: "chat.completion.chunk",
    created: 1,
    model: "m",
    choices: [{ index: 0, delta, finish_reason }]
  })
const serverError = data({ error: { message: "The server had an error", type: "server_error" } })

/** Starts an answer, and sends these tokens. */
const begin = (response: ServerResponse, ...tokens: Array<string>) => {
  response.writeHead(200, { "content-type": "text/event-stream" }).write(chunk({ role: "assistant", content: "" }))
  for (const content of tokens) response.write(chunk({ content }))
  return response
}
const whole: Answer = (response) =>
  begin(response, "The quick", " brown fox").end(`${chunk({}, "stop")}data: [DONE]\n\n`)
const firstToken: Answer = (response) => begin(response, "The quick")
const until = (isSo: () => boolean) => TestClock.withLive(eventually(isSo))

describe.each([
  {
    sdk: "ai",
    answer: (baseURL: string) => answerWithAi(createOpenAICompatible({ name: "fake", baseURL, apiKey })("m"), "hi")
  },
  {
    sdk: "openai",
    answer: (baseURL: string) => answerWithOpenAi(new OpenAI({ baseURL, apiKey, logLevel: "off" }), "m", "hi")
  }
])("$sdk", ({ answer }) => {
  /** Starts to read an answer from a server whose second reply is a whole one. */
  const reading = (first: Answer) =>
    Effect.gen(function* () {
      const server = yield* serve(first, whole)
      const tokens: Array<string> = []
      const fiber = yield* answer(server.url).pipe(
        Stream.runForEach((token) => Effect.sync(() => tokens.push(token))),
        Effect.match({ onSuccess: () => "success", onFailure: (error) => error._tag }),
        Effect.provide(TestRetry.noWaits),
        Effect.forkChild
      )
      const result = Effect.gen(function* () {
        const ending = yield* Fiber.join(fiber)
        // A request that was not aborted would keep this waiting.
        yield* until(() => server.unfinished.size === 0)
        return { ending, text: tokens.join(""), calls: server.requests.length }
      })
      return { server, tokens, fiber, result }
    })
  const recovered = { ending: "success", text: "The quick brown fox", calls: 2 }

  it.effect.each<[string, Answer]>([
    ["a 429", json(429)],
    ["a 503", json(503)],
    ["a lost connection", drop],
    ["a body that breaks", (response) => begin(response).write("\n", () => response.destroy())],
    ["an error event", (response) => begin(response).end(serverError)]
  ])("retries %s before the first token", ([, first]) =>
    Effect.gen(function* () {
      expect(yield* (yield* reading(first)).result).toEqual(recovered)
    })
  )

  it.effect.each<[string, Answer]>([
    ["before the headers", hang],
    ["before the first token", (response) => begin(response)]
  ])("aborts and retries a request that stalls %s", ([, first]) =>
    Effect.gen(function* () {
      const { server, result } = yield* reading(first)
      yield* until(() => server.requests.length === 1)
      yield* TestClock.withLive(Effect.sleep(50))
      yield* TestClock.adjust("30 seconds")
      expect(yield* result).toEqual(recovered)
    })
  )

  it.effect.each<[string, Answer]>([
    ["a bad key", json(401)],
    ["a clean end with no answer", (response) => begin(response).end()]
  ])("fails at once on %s", ([, first]) =>
    Effect.gen(function* () {
      expect(yield* (yield* reading(first)).result).toEqual({ ending: "AnswerError", text: "", calls: 1 })
    })
  )

  it.effect.each<[string, (response: ServerResponse) => unknown]>([
    ["a lost connection", (response) => response.destroy()],
    ["an error event", (response) => response.end(serverError)],
    ["a clean end with no finish reason", (response) => response.end()]
  ])("fails on %s after the first token", ([, breakOff]) =>
    Effect.gen(function* () {
      const { server, tokens, result } = yield* reading(firstToken)
      yield* until(() => tokens.length === 1)
      server.unfinished.forEach(breakOff)
      expect(yield* result).toEqual({ ending: "AnswerError", text: "The quick", calls: 1 })
    })
  )

  it.effect("aborts and fails on a stall after the first token", () =>
    Effect.gen(function* () {
      const { tokens, result } = yield* reading(firstToken)
      yield* until(() => tokens.length === 1)
      yield* TestClock.adjust("30 seconds")
      expect(yield* result).toEqual({ ending: "AttemptTimeoutError", text: "The quick", calls: 1 })
    })
  )

  it.effect("aborts the request when the reader leaves", () =>
    Effect.gen(function* () {
      const { server, tokens, fiber } = yield* reading(firstToken)
      yield* until(() => tokens.length === 1)
      yield* Fiber.interrupt(fiber)
      yield* until(() => server.unfinished.size === 0)
      expect(server.requests).toHaveLength(1)
    })
  )
})

// The provider above reports a missing finish reason as an error by itself. Not every provider has to.
it.live("ai fails when a provider ends its stream with neither an error nor a finish reason", () =>
  Effect.gen(function* () {
    const chunks = [
      { type: "text-start", id: "1" },
      { type: "text-delta", id: "1", delta: "The quick" }
    ] as const
    const model = new MockLanguageModelV4({ doStream: { stream: simulateReadableStream({ chunks: [...chunks] }) } })
    const error = yield* Effect.flip(Stream.runDrain(answerWithAi(model, "hi")))
    expect(error).toMatchObject({ cause: { message: "The stream ended before the model had finished" } })
  })
)
