// The rules for HTTP clients and SDKs, by shape. integration/clients raises such errors from the real clients.
import { expect, it } from "@effect/vitest"
import { Backoff, Classifier } from "@reprise/schedules"
import { Effect } from "effect"
import { waitsOf } from "./support.ts"

const error = (fields: object, message = "no") => Object.assign(new Error(message), fields)

const kindOf = (failure: unknown) => {
  if (Classifier.unapplied(failure)) return "unapplied"
  return Classifier.transient(failure) ? "transient" : "lasting"
}

const refused = error({ code: "ECONNREFUSED", address: "127.0.0.1", port: 81 })
const abort = error({ name: "AbortError" })
const reply = (status: number, data: unknown, headers: object = {}) => error({ response: { status, data, headers } })
const reason = (name: string) => ({ error: { errors: [{ reason: name }] } })
const octokit = (cause: unknown) => error({ name: "HttpError", status: 500, request: {}, cause })
const streamed = (fields: object) => error({ headers: {}, error: {}, ...fields })
const slack = (data: object) => error({ code: "slack_webapi_platform_error", data })
const slackLimit = error({ code: "slack_webapi_rate_limited_error", retryAfter: 30 })
const aws = (name: string, fields: object = {}) => error({ name, $metadata: { httpStatusCode: 400 }, ...fields })
const cancelled = (codes: Array<string>) =>
  aws("TransactionCanceledException", { CancellationReasons: codes.map((Code) => ({ Code })) })
const graphql = (...types: Array<string>) =>
  error({ name: "GraphqlResponseError", errors: types.map((type) => ({ type })) })
const grpc = (wait: string) => error({ code: 14, details: "", metadata: new Map([["grpc-retry-pushback-ms", [wait]]]) })
const cancelledBy = (name: string) => error({ code: "ERR_CANCELED", config: { signal: { reason: { name } } } })
const vercel = (fields: object) => error({ name: "AI_APICallError", ...fields })
const gemini = JSON.stringify({
  error: { details: [{ "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: "1.5s" }] }
})
const effectQuota = (body: string) =>
  error({ _tag: "QuotaExhaustedError", isRetryable: false, http: { response: { status: 429 }, body } })
const secondary = { message: "You have exceeded a secondary rate limit." }

const cases: Record<string, Record<string, unknown>> = {
  unapplied: {
    "a 403 with no quota left": reply(403, {}, { "x-ratelimit-remaining": "0" }),
    "GitHub's secondary limit": reply(403, secondary),
    "Google's 403 for a rate limit": reply(403, reason("userRateLimitExceeded")),
    "Google's 403 inside a list": reply(403, [reason("rateLimitExceeded")]),
    "Google's 403 inside a list, as text": reply(403, JSON.stringify([reason("rateLimitExceeded")])),
    "Google's 403 inside a list, in openai": error({ status: 403, error: [reason("rateLimitExceeded")] }),
    "Gemini's rate limit inside a list, in Effect AI": effectQuota(`[${gemini}]`),
    "a 429 on retry-axios's first try": error({ status: 429, config: { raxConfig: { currentRetryAttempt: 0 } } }),
    "a refused connection in Octokit": octokit(refused),
    "Slack's rate limit": slackLimit,
    "Slack's rate limit in a 200": slack({ error: "ratelimited" }),
    "Slack's rate limit in words": error({}, "A rate limit was exceeded (url: x, retry-after: 1)"),
    "a DynamoDB transaction that lost a race": cancelled(["None", "TransactionConflict"]),
    "a 429 that AWS's model calls retryable": aws("Busy", { $retryable: {}, $metadata: { httpStatusCode: 429 } }),
    "Gemini's rate limit in Effect AI": effectQuota(gemini),
    "a 429 on gaxios's first try": error({ status: 429, config: { retryConfig: { currentRetryAttempt: 0 } } }),
    "a 429 on Slack's first try": error({ status: 429, attemptNumber: 1 }),
    "a 429 whose body is broken": reply(429, "{broken"),
    "a refusal where ai sent the request": vercel({ url: "http://127.0.0.1:81/", cause: refused })
  },
  transient: {
    "a 429 after retry-axios has retried": error({ status: 429, config: { raxConfig: { currentRetryAttempt: 1 } } }),
    "Google's conflict inside a list": reply(409, [{ error: { status: "ABORTED" } }]),
    "a 503 that gives a rate limit as its reason": reply(503, reason("rateLimitExceeded")),
    "a 500 with the code of a rate limit": reply(500, { error: { code: "rate_limit" } }),
    "Google's conflict": reply(409, { error: { status: "ABORTED" } }),
    "Stripe's key in use": error({ statusCode: 409, code: "idempotency_key_in_use" }),
    "a gateway's page in Stripe": error({
      type: "StripeAPIError",
      raw: { message: "Invalid JSON received from the Stripe API" }
    }),
    "an overload in a stream": streamed({ type: "overloaded_error" }),
    "a rate limit in a stream": streamed({ type: "rate_limit_error" }),
    "a 429 in Gemini's stream": error({ status: 429 }, `got status: RESOURCE_EXHAUSTED. ${gemini}`),
    "a 429 in ai's stream": error({ name: "AI_StreamProviderError", statusCode: 429 }),
    "Slack's outage": slack({ error: "service_unavailable" }),
    "GraphQL's rate limit": graphql("RATE_LIMITED"),
    "S3's conflict": aws("ConditionalRequestConflict"),
    "what AWS's model calls retryable": aws("ReplicatedWriteConflictException", { $retryable: {} }),
    "gaxios's timeout": error({ code: "TimeoutError", cause: abort }),
    "a signal's timeout in axios": cancelledBy("TimeoutError"),
    "a 429 after gaxios's retry": error({ status: 429, config: { retryConfig: { currentRetryAttempt: 1 } } }),
    "a 429 after axios-retry's": error({ status: 429, config: { "axios-retry": { retryCount: 1 } } }),
    "a 429 after Octokit's": error({ status: 429, request: { request: { retryCount: 1 } } }),
    "a 429 after undici's": error({ statusCode: 429, code: "UND_ERR_REQ_RETRY" }),
    "a refusal after Slack's": error({ attemptNumber: 2, cause: refused }),
    "a refusal after ai's redirect": vercel({ url: "http://127.0.0.1:80/", cause: refused }),
    "a refusal after gaxios's": error({ config: { url: new URL("http://127.0.0.1:80/") }, cause: refused }),
    "a refusal after Anthropic's": error({ cause: refused }, "Connection to 127.0.0.1:80 failed: ECONNREFUSED")
  },
  lasting: {
    "a 403 with quota left": reply(403, {}, { "x-ratelimit-remaining": "9" }),
    "a 404 with no quota left": reply(404, {}, { "x-ratelimit-remaining": "0" }),
    "Google's daily limit": reply(403, reason("dailyLimitExceeded")),
    "spent credit in ai": vercel({ statusCode: 429, data: { error: { code: "insufficient_quota" } } }),
    "spent credit in a body that is text": reply(429, '{"error":{"type":"insufficient_quota"}}'),
    "spent credit in Effect AI": effectQuota("{}"),
    "Anthropic's spend limit": error({ status: 429, details: { error_code: "enforced_spend_limit_reached" } }),
    "a bug in Octokit": octokit(new TypeError("no")),
    "an abort in Octokit": error({ name: "AbortError", status: 500 }),
    "an abort in axios": cancelledBy("AbortError"),
    "a bad request in a stream": streamed({ type: "invalid_request_error" }),
    "Slack's unknown channel": slack({ error: "channel_not_found" }),
    "GraphQL's rate limit beside another error": graphql("RATE_LIMITED", "NOT_FOUND"),
    "a failed condition beside a conflict": cancelled(["TransactionConflict", "ConditionalCheckFailed"]),
    "a failed condition as the 100th item": cancelled([...Array(99).fill("ThrottlingError"), "ConditionalCheckFailed"]),
    "a conflict in a transaction with no reasons": cancelled([]),
    "gRPC's request for no retry": grpc("-1")
  }
}

for (const [kind, failures] of Object.entries(cases)) {
  it.each(Object.entries(failures))(`%s is ${kind}`, (_, failure) => {
    expect([kindOf(failure), kindOf(new Error("wrapper", { cause: failure }))]).toEqual([kind, kind])
  })
}

const quota = (remaining: number) => ({ "x-ratelimit-remaining": `${remaining}`, "x-ratelimit-reset": "5" })
const tries = [1, 7].map((seconds) => vercel({ statusCode: 429, responseHeaders: { "retry-after": `${seconds}` } }))

it.effect.each([
  ["Azure's header", reply(429, {}, { "x-ms-retry-after-ms": "250", "retry-after": "1" }), 250],
  ["AWS's header", reply(503, {}, { "x-amz-retry-after": "1500" }), 1500],
  ["Gemini's body", error({ status: 429 }, gemini), 1500],
  ["a header before the body", reply(429, gemini, { "retry-after": "7" }), 7000],
  ["GitHub's secondary limit", reply(403, secondary), 60_000],
  ["GitHub's secondary limit as a 429", reply(429, secondary, quota(4000)), 60_000],
  ["GitHub's headers alone", reply(429, {}, { ...quota(4000), "x-github-request-id": "1" }), 60_000],
  ["GitHub's reset, if no request remains", reply(429, secondary, { ...quota(0), "x-github-request-id": "1" }), 5000],
  ["GitHub's Retry-After", reply(429, secondary, { ...quota(4000), "retry-after": "7" }), 7000],
  ["another server's reset, with requests remaining", reply(429, {}, quota(4000)), 5000],
  ["Gemini's body inside a list", error({ status: 429 }, `[${gemini}]`), 1500],
  ["gRPC's pushback", grpc("250"), 250],
  ["Slack's seconds", slackLimit, 30_000],
  ["Slack's seconds in a 200", slack({ response_metadata: { retryAfter: 7 } }), 7000],
  ["the last of ai's tries", error({ name: "AI_RetryError", errors: tries, lastError: tries[1] }), 7000]
] as const)("the wait is read from %s, whatever the unit", ([, failure, wait]) =>
  Effect.gen(function* () {
    for (const unit of ["millis", "seconds"] as const) {
      const backoff = Backoff.hinted(Backoff.constant(0), { unit })
      expect(yield* waitsOf(backoff, [failure, new Error("wrapper", { cause: failure })])).toEqual([wait, wait])
    }
  })
)

it.effect("any other bare retryAfter is in milliseconds", () =>
  Effect.gen(function* () {
    expect(yield* waitsOf(Backoff.hinted(Backoff.constant(0)), [error({ retryAfter: 30 })])).toEqual([30])
  })
)

it.effect("node-fetch's deprecated `data` is not read, as that prints a warning", () =>
  Effect.gen(function* () {
    let reads = 0
    class NodeFetchResponse {
      readonly status = 403
      get data() {
        return reads++
      }
    }
    const failures = [new NodeFetchResponse(), error({ response: new NodeFetchResponse() })]
    expect(failures.map(kindOf)).toEqual(["lasting", "lasting"])
    yield* waitsOf(Backoff.hinted(Backoff.constant(0)), failures)
    expect(reads).toBe(0)
  })
)
