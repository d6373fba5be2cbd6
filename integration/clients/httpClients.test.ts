import axios from "axios"
import { Effect } from "effect"
import { FetchHttpClient, HttpClient, HttpClientResponse } from "effect/http"
import { Gaxios } from "gaxios"
import got from "got"
import ky from "ky"
import nodeFetch from "node-fetch"
import * as undici from "undici"
import { hang, status } from "../../packages/core/test/support/server.ts"
import { json, noSignOf, rowsOf, seeDead, seeOther, type Settings } from "./fakeHttp.ts"
import { geminiQuota, github403, google403, spentCredit } from "./replies.ts"
import { testRows } from "./table.ts"

const post = ({ timeout, signal }: Settings) => ({ method: "POST", signal: signal ?? AbortSignal.timeout(timeout) })

/** `fetch` resolves with any status, so a program throws the response, or an error that carries it. */
const orThrow = (response: object) => Promise.reject(Object.assign(new Error("not ok"), { response }))

const platform = rowsOf("fetch", (url, settings) => fetch(url, post(settings)).then(orThrow))

const viaNodeFetch = rowsOf("node-fetch", (url, settings) => nodeFetch(url, post(settings)).then(orThrow))

const viaUndici = rowsOf("undici", async (url, { timeout, retries, signal = null }) => {
  const retry = undici.interceptors.retry({ maxRetries: retries, methods: ["POST"], minTimeout: 1 })
  const agent = new undici.Agent({ headersTimeout: timeout })
  const dispatcher = agent.compose(retries > 0 ? retry : undici.interceptors.responseError())
  try {
    await undici.request(url, { method: "POST", dispatcher, signal })
  } finally {
    await agent.destroy()
  }
})

const viaAxios = rowsOf("axios", (url, { timeout, signal }) =>
  axios.post(url, {}, { proxy: false, timeout, ...(signal && { signal }) })
)
const viaAxiosSignal = rowsOf("axios", (url, settings) => axios(url, { proxy: false, ...post(settings) }))

const viaKy = rowsOf("ky", (url, { timeout, retries, signal = null }) =>
  ky.post(url, { timeout, signal, retry: { limit: retries, methods: ["post"], delay: () => 1 } })
)

const viaGot = rowsOf("got", (url, { timeout, retries, signal }) =>
  got.post(url, {
    timeout: { request: timeout },
    signal,
    retry: { limit: retries, methods: ["POST"], backoffLimit: 1, noise: 0 }
  })
)

const viaGaxios = rowsOf("gaxios", (url, { timeout, retries, signal = null }) =>
  new Gaxios().request({
    url,
    method: "POST",
    timeout,
    signal,
    noProxy: ["127.0.0.1"],
    retryConfig: { retry: retries, httpMethodsToRetry: ["POST"], retryDelay: 1 }
  })
)

const viaEffect = rowsOf("effect", (url, { timeout }) =>
  HttpClient.post(url).pipe(
    Effect.flatMap(HttpClientResponse.filterStatusOk),
    Effect.timeout(timeout),
    Effect.provide(FetchHttpClient.layer),
    Effect.runPromise
  )
)

const retriedThen429 = ["a 429 after its own retry of a 500", [status(500), json(429)], "transient"] as const

testRows("HTTP clients", [
  ...[platform, viaUndici, viaAxios, viaKy, viaGot, viaGaxios, viaEffect].flatMap((client) => client.basics()),
  ...viaNodeFetch.basics(noSignOf.timeout),
  ...[platform, viaNodeFetch, viaUndici, viaAxios, viaKy, viaGot, viaGaxios].map((client) => client.abort()),
  viaAxiosSignal.row("a signal's timeout", [hang], "transient", { timeout: 100 }),

  ...[platform, viaNodeFetch, viaUndici, viaAxios, viaKy, viaGot, viaGaxios, viaEffect].flatMap(
    ({ row, rateLimit }) => [
      rateLimit(),
      row("GitHub's 403 with no quota left", [github403("API rate limit exceeded", 0)], "unapplied", { wait: 30_000 }),
      row("Azure's wait", [json(503, {}, { "x-ms-retry-after-ms": "250" })], "transient", { wait: 250 })
    ]
  ),

  // The errors of these clients carry the response's body.
  ...[viaUndici, viaAxios, viaKy, viaGot, viaGaxios].flatMap(({ row }) => [
    row("OpenAI's spent credit", [spentCredit], "lasting"),
    row("Google's 403 for a rate limit", [google403("userRateLimitExceeded")], "unapplied"),
    row("Google's 403 for a daily limit", [google403("dailyLimitExceeded")], "lasting"),
    row("Gemini's rate limit", [json(429, geminiQuota)], "unapplied", { wait: 17_500 })
  ]),

  ...[platform, viaNodeFetch, viaAxios, viaKy, viaGot, viaGaxios, viaEffect].map(({ row }) =>
    row("a 429 after a redirect", [seeOther, json(429)], "transient")
  ),
  ...[viaAxios, viaKy, viaGot, viaGaxios, viaEffect].map(({ row }) =>
    row("a refused connection after a redirect", [seeDead], "transient")
  ),
  ...[platform, viaNodeFetch].map(({ row }) =>
    row("a refused connection after a redirect", [seeDead], "transient", noSignOf.redirect)
  ),

  ...[viaUndici, viaGot, viaGaxios].map(({ row }) => row(...retriedThen429, { retries: 1 })),
  viaKy.row(...retriedThen429, noSignOf.retry)
])
