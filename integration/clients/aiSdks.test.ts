import { createOpenAICompatible } from "@ai-sdk/openai-compatible"
import Anthropic from "@anthropic-ai/sdk"
import { OpenAiClient, OpenAiLanguageModel } from "@effect/ai-openai-compat"
import { GoogleGenAI } from "@google/genai"
import { Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { generateText, stepCountIs, streamText, tool } from "ai"
import { Effect, Layer } from "effect"
import { LanguageModel } from "effect/ai"
import { FetchHttpClient } from "effect/http"
import OpenAI from "openai"
import { z } from "zod"
import { event, json, noSignOf, rowsOf, seeDead, seeOther, type Settings } from "./fakeHttp.ts"
import { geminiQuota, spentCredit } from "./replies.ts"
import { testRows } from "./table.ts"

const apiKey = "made-up"
const messages = [{ role: "user" as const, content: "hi" }]

const drain = async (stream: AsyncIterable<unknown>) => {
  for await (const _ of stream);
}

const openai = rowsOf("openai", async (baseURL, { timeout, retries, signal }) => {
  const client = new OpenAI({ baseURL, apiKey, timeout, maxRetries: retries, logLevel: "off" })
  await drain(await client.chat.completions.create({ model: "m", messages, stream: true }, { signal }))
})

const anthropic = rowsOf("@anthropic-ai/sdk", async (baseURL, { timeout, retries, signal }) => {
  const client = new Anthropic({ baseURL, apiKey, timeout, maxRetries: retries })
  await drain(await client.messages.create({ model: "m", max_tokens: 1, messages, stream: true }, { signal }))
})

const fetch = HttpRetry.fetch(Policy.transient({ attempts: 1 }))

const openaiWithOurFetch = rowsOf("openai", (baseURL) =>
  new OpenAI({ baseURL, apiKey, maxRetries: 0, fetch }).chat.completions.create({ model: "m", messages })
)

const anthropicWithOurFetch = rowsOf("@anthropic-ai/sdk", (baseURL) =>
  new Anthropic({ baseURL, apiKey, maxRetries: 0, fetch }).messages.create({ model: "m", max_tokens: 1, messages })
)

const gemini = rowsOf("@google/genai", async (baseUrl, { timeout, retries, signal }) => {
  const retryOptions = { attempts: retries + 1, initialDelay: 0.001 }
  const client = new GoogleGenAI({ apiKey, vertexai: false, httpOptions: { baseUrl, timeout, retryOptions } })
  const config = signal ? { abortSignal: signal } : {}
  await drain(await client.models.generateContentStream({ model: "m", contents: "hi", config }))
})

const vercelOptions = (baseURL: string, { timeout, retries, signal }: Settings) => ({
  model: createOpenAICompatible({ name: "fake", baseURL, apiKey })("m"),
  prompt: "hi",
  maxRetries: retries,
  timeout,
  ...(signal && { abortSignal: signal })
})

const vercel = rowsOf("ai", (url, settings) => generateText(vercelOptions(url, settings)))

const vercelAgent = rowsOf("ai", (url, settings) => {
  const pay = tool({ inputSchema: z.object({}), execute: () => "paid" })
  return generateText({ ...vercelOptions(url, settings), tools: { pay }, stopWhen: stepCountIs(3) })
})

const vercelStream = rowsOf("ai", async (url, settings) => {
  const { fullStream } = streamText({ ...vercelOptions(url, settings), onError: () => {} })
  for await (const part of fullStream) if (part.type === "error") throw part.error
})

const effectAi = rowsOf("@effect/ai-openai-compat", (apiUrl, { timeout }) => {
  const model = OpenAiLanguageModel.layer({ model: "m" }).pipe(
    Layer.provide(OpenAiClient.layer({ apiUrl })),
    Layer.provide(FetchHttpClient.layer)
  )
  const text = LanguageModel.generateText({ prompt: "hi" })
  return text.pipe(Effect.timeout(timeout), Effect.provide(model), Effect.runPromise)
})

const asks = (code: number, millis: number) => json(code, undefined, { "retry-after-ms": String(millis) })
const anthropicError = (type: string, details?: object) => ({ type: "error", error: { type, message: "no", details } })
const openaiEvent = (type: string, code: string | null = null) => event({ error: { message: "no", type, code } })
const toolCall = { id: "1", type: "function", function: { name: "pay", arguments: "{}" } }
const callsTool = json(200, {
  choices: [{ finish_reason: "tool_calls", message: { role: "assistant", tool_calls: [toolCall] } }]
})

testRows("AI SDKs", [
  ...[openai, anthropic, vercel, effectAi].flatMap((client) => [...client.basics(), client.rateLimit()]),
  ...gemini.basics(noSignOf.timeout),
  ...[openai, anthropic, gemini, vercel].map((client) => client.abort()),
  ...[openai, vercel, effectAi].map(({ row }) => row("spent credit", [spentCredit], "lasting")),
  ...[openai, gemini, vercel, effectAi].map(({ row }) =>
    row("Gemini's rate limit", [json(429, geminiQuota)], "unapplied", { wait: 17_500 })
  ),

  ...[openai, vercelStream].flatMap(({ row }) => [
    row("a server error in a stream", [openaiEvent("server_error")], "transient"),
    row("an overload in a stream", [openaiEvent("service_unavailable_error", "server_is_overloaded")], "transient"),
    row("a rate limit in a stream", [openaiEvent("tokens", "rate_limit_exceeded")], "transient"),
    row("spent credit in a stream", [openaiEvent("insufficient_quota", "insufficient_quota")], "lasting"),
    row("a bad request in a stream", [openaiEvent("invalid_request_error")], "lasting")
  ]),
  anthropic.row("a 529", [json(529, anthropicError("overloaded_error"))], "transient"),
  ...["enforced_spend_limit_reached", "contract_spend_limit_reached"].map((code) =>
    anthropic.row(code, [json(429, anthropicError("rate_limit_error", { error_code: code }))], "lasting")
  ),
  anthropic.row("spent credit", [json(402, anthropicError("billing_error"))], "lasting"),
  ...["overloaded_error", "api_error", "rate_limit_error", "timeout_error"].map((type) =>
    anthropic.row(`${type} in a stream`, [event(anthropicError(type), "error")], "transient")
  ),
  anthropic.row("a bad request in a stream", [event(anthropicError("invalid_request_error"), "error")], "lasting"),
  gemini.row("a rate limit in a stream", [json(200, geminiQuota)], "transient", { wait: 17_500 }),
  gemini.row("a conflict", [json(409, { error: { code: 409, message: "no", status: "ABORTED" } })], "transient"),

  vercel.row("a 429 after its own retry of a 500", [asks(500, 1), asks(429, 7000)], "transient", {
    retries: 1,
    wait: 7000
  }),
  vercel.row("a 429 after its own retry of a 429", [asks(429, 1), json(429)], "unapplied", { retries: 1, wait: 0 }),
  vercelAgent.row("a 429 before any tool has run", [json(429)], "unapplied"),
  vercelAgent.row("a 429 after a tool has run", [callsTool, json(429)], "transient"),
  vercel.row("spent credit after its own retry", [asks(500, 1), spentCredit], "lasting", { retries: 1 }),
  gemini.row("a 429 after its own retry of a 500", [json(500), json(429)], "transient", { retries: 1 }),
  ...[openai, anthropic].map(({ row }) =>
    row("a 429 after its own retry of a 500", [asks(500, 1), json(429)], "transient", noSignOf.retry)
  ),

  ...[openaiWithOurFetch, anthropicWithOurFetch].flatMap(({ row }) => [
    row("a 429 through HttpRetry.fetch", [json(429)], "unapplied"),
    row("a 500 through HttpRetry.fetch", [json(500)], "transient"),
    row("a 429 after a redirect, through HttpRetry.fetch", [seeOther, json(429)], "transient")
  ]),
  ...[anthropic, vercel, effectAi].map(({ row }) =>
    row("a refused connection after a redirect", [seeDead], "transient")
  ),
  ...[openai, gemini].map(({ row }) =>
    row("a refused connection after a redirect", [seeDead], "transient", noSignOf.redirect)
  ),
  ...[openai, anthropic, gemini, vercel, effectAi].map(({ row }) =>
    row("a 429 after a redirect", [seeOther, json(429)], "transient", noSignOf.redirect)
  )
])
