// Classifies SDK errors that the HTTP status does not describe: it was 200, or the SDK has dropped it or misread it.
import type { Family } from "../family.ts"
import { statusOf } from "../response.ts"
import { googleWait } from "../serviceWait.ts"
import { at, field, items, text } from "../shape.ts"

/**
 * Source: the streaming code and the error types of @anthropic-ai/sdk, openai and ai. The server had accepted the
 * request before it sent the error, so none is `unapplied`.
 */
export const streamEvents: Family = {
  keysOf: (link) => {
    const isEvent = (field(link, "headers") && field(link, "error")) || text(link, "name") === "AI_StreamProviderError"
    return isEvent && statusOf(link) === undefined ? [field(link, "code"), field(link, "type")] : undefined
  },
  kinds: {
    api_error: "transient", // Anthropic
    overloaded_error: "transient", // Anthropic
    rate_limit_error: "throttledMidway", // Anthropic
    timeout_error: "transient", // Anthropic
    insufficient_quota: "lasting", // OpenAI
    rate_limit_exceeded: "throttledMidway", // OpenAI
    server_error: "transient", // OpenAI
    server_is_overloaded: "transient", // OpenAI
    service_unavailable_error: "transient" // OpenAI
  }
}

/** How @slack/web-api reports a 429 without `rejectRateLimitedCalls`, or one with no `Retry-After`. */
const slackRateLimitWords = /^(A rate limit was exceeded|Retry header did not contain a valid timeout) \(url: /

/** Source: @slack/web-api, and the errors that Slack's docs list for every method. */
export const slack: Family = {
  keysOf: (link) => {
    if (slackRateLimitWords.test(text(link, "message"))) return ["ratelimited"]
    const code = text(link, "code")
    return code.startsWith("slack_webapi_") ? [code, at(link, "data.error")] : undefined
  },
  kinds: {
    slack_webapi_rate_limited_error: "throttled",
    ratelimited: "throttled",
    rate_limited: "throttled", // too many messages
    service_unavailable: "transient",
    request_timeout: "transient",
    // Slack says that a part of the operation may have succeeded.
    internal_error: "transient",
    fatal_error: "transient"
  }
}

/** Source: @octokit/graphql and its throttling plugin. A part of a mutation may have run, so none is `unapplied`. */
export const githubGraphql: Family = {
  keysOf: (link) => {
    if (text(link, "name") !== "GraphqlResponseError") return undefined
    const types = new Set(items(link, "errors").map((error) => field(error, "type")))
    return types.size === 1 ? [...types] : undefined
  },
  // GitHub sends both spellings.
  kinds: { RATE_LIMIT: "throttledMidway", RATE_LIMITED: "throttledMidway" }
}

/** Source: stripe, which drops the status of a reply that is not JSON, such as a gateway's page for a 503. */
export const stripe: Family = {
  keysOf: (link) => (text(link, "type") === "StripeAPIError" ? [at(link, "raw.message")] : undefined),
  kinds: { "Invalid JSON received from the Stripe API": "transient" }
}

/**
 * Source: @effect/ai-openai-compat, which reports Gemini's rate limit as an exhausted quota even though it gives a
 * wait.
 */
export const geminiInEffect: Family = {
  keysOf: (link) =>
    text(link, "_tag") === "QuotaExhaustedError" && googleWait(link) !== undefined ? [statusOf(link)] : undefined,
  kinds: { 429: "throttled" }
}

/** Source: axios, which reports every aborted signal as a cancellation, even one from `AbortSignal.timeout`. */
export const axiosSignals: Family = {
  keysOf: (link) => (text(link, "code") === "ERR_CANCELED" ? [at(link, "config.signal.reason.name")] : undefined),
  kinds: { TimeoutError: "transient" }
}
