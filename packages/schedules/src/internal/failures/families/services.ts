// Classifies the errors of AWS, gRPC and HTTP APIs.
import { apiErrorOf, isSecondaryRateLimit } from "../body.ts"
import type { Family } from "../family.ts"
import { headerOf, retryAdviceOf, statusOf } from "../response.ts"
import { grpcPushback } from "../serviceWait.ts"
import { at, field, items, text } from "../shape.ts"

const THROTTLING = /^(ThrottlingError|ProvisionedThroughputExceeded)$/

/** DynamoDB gives a reason for each item of a transaction that it has cancelled. "None" is for an item without fault. */
const cancellationOf = (link: unknown): string | undefined => {
  const reasons = items(link, "CancellationReasons").map((reason) => text(reason, "Code"))
  const faults = reasons.filter((code) => code !== "None")
  // A list that was cut short might hide a failed condition.
  const isWhole = reasons.length === at(link, "CancellationReasons.length")
  if (!isWhole || faults.length === 0) return undefined
  if (!faults.every((code) => code === "TransactionConflict" || THROTTLING.test(code))) return undefined
  return faults.some((code) => THROTTLING.test(code)) ? "a throttled transaction" : "a transaction in conflict"
}

/** Source: the retry constants of AWS's @smithy packages, and the models of DynamoDB and S3. Other errors go by their status. */
export const aws: Family = {
  keysOf: (link) => {
    if (!field(link, "$metadata")) return undefined
    const isRetryable = field(link, "$retryable") !== undefined && statusOf(link) !== 429
    return [
      text(link, "name"),
      cancellationOf(link),
      isRetryable && at(link, "$retryable.throttling") === true && "the service's model calls it throttling",
      isRetryable && "the service's model says to retry"
    ]
  },
  kinds: {
    BandwidthLimitExceeded: "throttled",
    EC2ThrottledException: "throttled",
    LimitExceededException: "throttled",
    PriorRequestNotComplete: "unapplied",
    ProvisionedThroughputExceededException: "throttled",
    RequestLimitExceeded: "throttled",
    RequestThrottled: "throttled",
    RequestThrottledException: "throttled",
    SlowDown: "throttled",
    ThrottledException: "throttled",
    Throttling: "throttled",
    ThrottlingException: "throttled",
    TooManyRequestsException: "throttled",
    TransactionConflictException: "unapplied",
    TransactionInProgressException: "transient", // an earlier copy of the call is still running
    RequestTimeout: "transient",
    RequestTimeoutException: "transient",
    ConditionalRequestConflict: "transient", // S3's 409 for two conditional writes at once
    OperationAborted: "transient", // S3's 409 for two changes to a bucket at once
    "a throttled transaction": "throttled",
    "a transaction in conflict": "unapplied",
    "the service's model calls it throttling": "throttledMidway",
    "the service's model says to retry": "transient"
  }
}

/** Source: gRPC's status codes. A server may pass on the code from a call of its own, so none is `unapplied`. */
export const grpc: Family = {
  keysOf: (link) => {
    const code = field(link, "code")
    const details = field(link, "details")
    if (typeof code !== "number" || details === undefined || !field(link, "metadata")) return undefined
    if ((grpcPushback(link) ?? 0) < 0) return []
    return /message larger than max/.test(text(link, "details")) ? [] : [code]
  },
  kinds: {
    4: "transient", // DEADLINE_EXCEEDED
    8: "throttledMidway", // RESOURCE_EXHAUSTED, but not for a message that is too large
    10: "transient", // ABORTED
    14: "transient" // UNAVAILABLE
  },
  otherwise: "lasting"
}

/** Google's older APIs give one of these reasons for a rate limit. */
const googleRateLimit = /^(user)?rateLimitExceeded$/i

/** Stripe may send a rate limit with status 400, and GitHub and Google with 403. */
const isRateLimitWithout429 = (link: unknown, status: number, codes: ReadonlyArray<unknown>): boolean => {
  if (status < 500 && codes.includes("rate_limit")) return true
  if (status !== 403) return false
  const header = headerOf(link)
  if (header?.("x-ratelimit-remaining") === "0" || isSecondaryRateLimit(link)) return true
  return items(apiErrorOf(link), "errors").some((error) => googleRateLimit.test(text(error, "reason")))
}

/** @google/genai and Vercel's AI SDK give a status to an error inside a stream, whose own status was 200. */
const isInsideStream = (link: unknown): boolean =>
  text(link, "name") === "AI_StreamProviderError" || text(link, "message").startsWith("got status: ")

/** The codes by which an API names its error, on the error itself or in the response's body. */
const codesOf = (link: unknown): Array<string> =>
  [link, apiErrorOf(link)]
    .flatMap((error) => ["code", "type", "status", "details.error_code"].map((path) => at(error, path)))
    .filter((code) => typeof code === "string")

/** Sources: RFC 9110 and 6585, Cloudflare's list of 5xx errors, and the docs of the services that are named. */
export const http: Family = {
  keysOf: (link) => {
    const status = statusOf(link)
    if (status === undefined || status < 400) return undefined
    const advice = retryAdviceOf(link)
    const codes = codesOf(link)
    const isRateLimit = status === 429 || isRateLimitWithout429(link, status, codes)
    return [
      advice === false && "the server says not to retry",
      ...codes.map((code) => `code ${code}`),
      ...codes.map((code) => `${status} ${code}`),
      isRateLimit && (isInsideStream(link) ? "a rate limit inside a stream" : "a rate limit"),
      status,
      advice === true && "the server says to retry"
    ]
  },
  kinds: {
    408: "transient",
    500: "transient",
    502: "transient",
    503: "transient",
    504: "transient",
    // Cloudflare could not get an answer from the origin. Its 526 is left out, as a bad certificate is permanent.
    520: "transient",
    521: "transient",
    522: "transient",
    523: "transient",
    524: "transient",
    525: "transient",
    527: "transient",
    529: "transient", // an AI provider is overloaded
    "code insufficient_quota": "lasting", // OpenAI's 429 for spent credit
    "code enforced_spend_limit_reached": "lasting", // Anthropic's 429 for the month's limit
    "code contract_spend_limit_reached": "lasting", // Anthropic's 429 for a contract's limit
    "409 idempotency_key_in_use": "transient", // Stripe's, while an earlier copy of the call is still running
    "409 ABORTED": "transient", // Google's, for a conflict between transactions
    "429 lock_timeout": "unapplied", // Stripe's, for a conflict over one object
    "a rate limit": "throttled",
    "a rate limit inside a stream": "throttledMidway",
    "the server says not to retry": "lasting",
    "the server says to retry": "transient"
  },
  otherwise: "lasting"
}
