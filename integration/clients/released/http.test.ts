import { DynamoDBClient, ListTablesCommand } from "@aws-sdk/client-dynamodb"
import { OpenAiClient, OpenAiLanguageModel } from "@effect/ai-openai-compat"
import { describe, expect, it } from "@effect/vitest"
import axios from "axios"
import { Cause, Effect, Layer } from "effect"
import { LanguageModel } from "effect/ai"
import { FetchHttpClient, HttpClient, HttpClientResponse } from "effect/http"
import ky from "ky"
import nodeFetch from "node-fetch"
import OpenAI from "openai"
import Stripe from "stripe"
import * as undici from "undici"
import { type Answer, drop, hang, serve, status } from "../../../packages/core/test/support/server.ts"
import { deadUrl, hintOf, json, kindOf, rejectionOf } from "./support.ts"

interface Limits {
  readonly timeout?: number
  readonly signal?: AbortSignal
}

/** One POST, with the client's own retries off. */
type Call = (url: string, limits: Limits) => Promise<unknown>

const signalOf = ({ timeout, signal }: Limits) => signal ?? AbortSignal.timeout(timeout ?? 20_000)

const runEffect = <A, E>(effect: Effect.Effect<A, E, HttpClient.HttpClient>, { timeout = 20_000 }: Limits) =>
  Effect.runPromise(effect.pipe(Effect.timeout(timeout), Effect.provide(FetchHttpClient.layer)))

const stripeAt = (url: string, timeout = 20_000, maxNetworkRetries = 0) =>
  new Stripe("made-up", { host: "127.0.0.1", port: new URL(url).port, protocol: "http", maxNetworkRetries, timeout })

const dynamoAt = (endpoint: string, requestTimeout = 20_000, maxAttempts = 1) =>
  new DynamoDBClient({
    endpoint,
    region: "us-east-1",
    defaultsMode: "standard",
    credentials: { accessKeyId: "made-up", secretAccessKey: "made-up" },
    maxAttempts,
    requestHandler: { requestTimeout, throwOnRequestTimeout: true }
  })

const orThrow = (response: unknown) => Promise.reject(response)

const clients = {
  openai: (baseURL, limits) =>
    new OpenAI({ baseURL, apiKey: "made-up", maxRetries: 0 }).responses.create({ model: "m", input: "hi" }, limits),
  stripe: (url, { timeout }) => stripeAt(url, timeout).customers.create({}),
  axios: (url, limits) => axios.post(url, {}, { proxy: false, ...limits }),
  aws: (url, { timeout, signal }) =>
    dynamoAt(url, timeout).send(new ListTablesCommand(), signal ? { abortSignal: signal } : {}),
  ky: (url, limits) => ky.post(url, { retry: 0, ...limits }),
  fetch: (url, limits) => fetch(url, { method: "POST", signal: signalOf(limits) }).then(orThrow),
  "node-fetch": (url, limits) => nodeFetch(url, { method: "POST", signal: signalOf(limits) }).then(orThrow),
  undici: (url, limits) => undici.request(url, { method: "POST", signal: signalOf(limits) }).then(orThrow),
  "Effect's HttpClient": (url, limits) =>
    runEffect(Effect.flatMap(HttpClient.post(url), HttpClientResponse.filterStatusOk), limits),
  "Effect AI": (apiUrl, limits) => {
    const model = OpenAiLanguageModel.layer({ model: "m" }).pipe(Layer.provide(OpenAiClient.layer({ apiUrl })))
    return runEffect(Effect.provide(LanguageModel.generateText({ prompt: "hi" }), model), limits)
  }
} satisfies Record<string, Call>

type Name = keyof typeof clients
const names = Object.keys(clients) as Array<Name>

const errorOf = (name: Name, answers: Array<Answer>, limits: Limits = {}) =>
  Effect.flatMap(serve(...answers), ({ url }) => rejectionOf(() => clients[name](url, limits)))

describe.each(names)("%s", (name) => {
  it.live("is read by its status, also when Effect wraps it", () =>
    Effect.gen(function* () {
      const kinds = { unapplied: [429], transient: [500, 502, 503, 504, 522, 529], neither: [400, 401, 404, 422, 501] }
      for (const [kind, codes] of Object.entries(kinds)) {
        for (const code of codes) {
          const error = yield* errorOf(name, [json(code)])
          expect([code, kindOf(error), kindOf(new Cause.UnknownError(error))]).toEqual([code, kind, kind])
        }
      }
    })
  )

  it.live("is unapplied when the connection is refused, and only transient when it is dropped", () =>
    Effect.gen(function* () {
      const url = yield* deadUrl
      expect(kindOf(yield* rejectionOf(() => clients[name](url, {})))).toBe("unapplied")
      expect(kindOf(yield* errorOf(name, [drop]))).toBe("transient")
    })
  )

  it.live("hints at its Retry-After", () =>
    Effect.gen(function* () {
      for (const code of [429, 503]) {
        const error = yield* errorOf(name, [json(code, undefined, { "Retry-After": "7" })])
        expect([yield* hintOf(error), yield* hintOf(new Cause.UnknownError(error))]).toEqual([7000, 7000])
      }
    })
  )
})

// node-fetch has no timeout of its own, and reports that of a signal as an abort.
it.live.each(names.filter((name) => name !== "node-fetch"))("a timeout of %s is transient", (name) =>
  Effect.gen(function* () {
    expect(kindOf(yield* errorOf(name, [hang], { timeout: 50 }))).toBe("transient")
  })
)

it.live.each(["openai", "axios", "aws", "ky", "fetch", "node-fetch", "undici"] as const)(
  "an abort of %s is not transient",
  (name) =>
    Effect.gen(function* () {
      const controller = new AbortController()
      expect(kindOf(yield* errorOf(name, [() => controller.abort()], { signal: controller.signal }))).toBe("neither")
    })
)

it.live.each(["openai", "axios", "Effect AI"] as const)("spent credit is not transient in %s", (name) =>
  Effect.gen(function* () {
    const error = { message: "no credit", type: "insufficient_quota", code: "insufficient_quota" }
    expect(kindOf(yield* errorOf(name, [json(429, { error })]))).toBe("neither")
  })
)

it.live.each(["axios", "ky", "fetch", "node-fetch", "Effect's HttpClient"] as const)(
  "a 429 after a redirect proves nothing in %s",
  (name) =>
    Effect.gen(function* () {
      expect(kindOf(yield* errorOf(name, [status(303, { location: "?made=1" }), json(429)]))).toBe("transient")
    })
)

it.live.each(["axios", "Effect's HttpClient", "Effect AI"] as const)(
  "a refused connection after a redirect proves nothing in %s",
  (name) =>
    Effect.gen(function* () {
      expect(kindOf(yield* errorOf(name, [status(303, { location: yield* deadUrl })]))).toBe("transient")
    })
)

it.live.each(["openai", "axios", "fetch", "Effect's HttpClient", "Effect AI"] as const)(
  "a request that can never work is not transient in %s",
  (name) =>
    Effect.gen(function* () {
      const { url } = yield* serve(json(200))
      for (const bad of [url.replace("http", "https"), url.replace("http", "htp")]) {
        expect([bad, kindOf(yield* rejectionOf(() => clients[name](bad, {})))]).toEqual([bad, "neither"])
      }
    })
)

it.live("Stripe's advice on retrying is taken", () =>
  Effect.gen(function* () {
    const advised = (code: number, advice: string) =>
      Effect.map(errorOf("stripe", [json(code, undefined, { "stripe-should-retry": advice })]), kindOf)
    expect([yield* advised(500, "false"), yield* advised(409, "true")]).toEqual(["neither", "transient"])
    expect(kindOf(yield* errorOf("stripe", [json(400, { error: { code: "rate_limit" } })]))).toBe("unapplied")
  })
)

const dynamoSays = (type: string) => json(400, { __type: `com.amazonaws.dynamodb.v20120810#${type}`, message: "no" })

it.live.each([
  ["ProvisionedThroughputExceededException", "unapplied"],
  ["ThrottlingException", "unapplied"],
  ["TransactionInProgressException", "transient"],
  ["ConditionalCheckFailedException", "neither"]
] as const)("AWS's 400 is read by its name: %s", ([type, kind]) =>
  Effect.gen(function* () {
    expect(kindOf(yield* errorOf("aws", [dynamoSays(type)]))).toBe(kind)
  })
)

it.live("a client that has retried by itself proves nothing", () =>
  Effect.gen(function* () {
    const { url } = yield* serve(drop, dynamoSays("ThrottlingException"))
    expect(kindOf(yield* rejectionOf(() => dynamoAt(url, 20_000, 2).send(new ListTablesCommand())))).toBe("transient")
    const dead = yield* deadUrl
    expect(kindOf(yield* rejectionOf(() => stripeAt(dead, 20_000, 1).customers.create({})))).toBe("transient")
  })
)
