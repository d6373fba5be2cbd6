// Classifier.throttled, by shape. integration/clients checks it against the errors of the real clients.
import { expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"
import { HttpClientRequest, HttpClientResponse } from "effect/http"
import { markMaybeApplied } from "../src/internal/failures/maybeApplied.ts"
import { shared } from "../src/internal/shared.ts"

const error = (fields: object) => Object.assign(new Error("no"), fields)
const response = (status: number, headers = {}) => new Response(null, { status, headers })
const effectResponse = (status: number) =>
  HttpClientResponse.fromWeb(HttpClientRequest.get("http://localhost/"), response(status))
const aws = (name: string, fields: object = {}) => error({ name, $metadata: { httpStatusCode: 400 }, ...fields })
const cancelled = (...codes: Array<string>) =>
  aws("TransactionCanceledException", { CancellationReasons: codes.map((Code) => ({ Code })) })
const spentCredit = error({ status: 429, code: "insufficient_quota" })

it.each(
  Object.entries({
    "a Response": response(429),
    "a response of Effect's": effectResponse(429),
    "GitHub's 403": response(403, { "x-ratelimit-remaining": "0" }),
    "an error that carries a response": error({ response: effectResponse(429) }),
    "an error that wraps a response": error({ cause: error({ cause: response(429) }) }),
    "a 429 after the client's own retry": error({ status: 429, request: { retryCount: 2 } }),
    "Effect's RateLimiter": error({ reason: { _tag: "RateLimitExceeded" } }),
    "AWS's throttling": aws("ThrottlingException"),
    "what an AWS model calls throttling": aws("Busy", { $retryable: { throttling: true } }),
    "a transaction that was throttled in part": cancelled("TransactionConflict", "ThrottlingError"),
    "gRPC's RESOURCE_EXHAUSTED": error({ code: 8, details: "", metadata: {} })
  })
)("matches %s", (_, failure) => {
  expect(Classifier.throttled(failure)).toBe(true)
})

it.each(
  Object.entries({
    "a success": response(200, { "x-ratelimit-remaining": "0" }),
    "a 503": effectResponse(503),
    "spent credit": spentCredit,
    "spent credit inside a rate limit": error({ _tag: "RateLimitError", isRetryable: true, cause: spentCredit }),
    "a 429 that is not to be retried": response(429, { "x-should-retry": "false" }),
    "a refused connection": error({ code: "ECONNREFUSED", syscall: "connect" }),
    "too many connections": error({ code: "53300", severity: "FATAL" }),
    "a deadlock": error({ code: "40P01" }),
    "Stripe's 429 for a locked object": error({ statusCode: 429, code: "lock_timeout" }),
    "a transaction in conflict": cancelled("None", "TransactionConflict"),
    "what an AWS model only calls retryable": aws("Busy", { $retryable: {} }),
    "an open circuit": { _tag: "CircuitOpen" },
    "a number": 429,
    nothing: undefined
  })
)("does not match %s", (_, failure) => {
  expect(Classifier.throttled(failure)).toBe(false)
})

it("matches a refusal that is marked as possibly applied", ({ onTestFinished }) => {
  const { judging } = shared
  onTestFinished(() => void (shared.judging = judging))
  const refusal = response(429)
  shared.judging = shared.runsBegun
  markMaybeApplied(refusal)
  expect([Classifier.transient(refusal), Classifier.throttled(refusal)]).toEqual([false, true])
})
