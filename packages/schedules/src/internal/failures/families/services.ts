import type { Family } from "../family.ts"
import { headerOf, statusOf } from "../response.ts"
import { at, field, text } from "../shape.ts"

/** Source: the retry constants of AWS's @smithy packages, and DynamoDB's model. Other errors go by their status. */
export const aws: Family = {
  keysOf: (link) => (field(link, "$metadata") ? [text(link, "name")] : undefined),
  kinds: {
    BandwidthLimitExceeded: "unapplied",
    EC2ThrottledException: "unapplied",
    LimitExceededException: "unapplied",
    PriorRequestNotComplete: "unapplied",
    ProvisionedThroughputExceededException: "unapplied",
    RequestLimitExceeded: "unapplied",
    RequestThrottled: "unapplied",
    RequestThrottledException: "unapplied",
    SlowDown: "unapplied",
    ThrottledException: "unapplied",
    Throttling: "unapplied",
    ThrottlingException: "unapplied",
    TooManyRequestsException: "unapplied",
    TransactionConflictException: "unapplied",
    TransactionInProgressException: "transient", // an earlier copy of the call is still running
    RequestTimeout: "transient",
    RequestTimeoutException: "transient"
  }
}

/** Source: gRPC's status codes. A server may pass on the code of a call of its own, so none proves anything. */
export const grpc: Family = {
  keysOf: (link) => {
    const code = field(link, "code")
    const details = field(link, "details")
    if (typeof code !== "number" || details === undefined || !field(link, "metadata")) return undefined
    return /message larger than max/.test(text(link, "details")) ? [] : [code]
  },
  kinds: {
    4: "transient", // DEADLINE_EXCEEDED
    8: "transient", // RESOURCE_EXHAUSTED, but not for a message that is too large
    10: "transient", // ABORTED
    14: "transient" // UNAVAILABLE
  },
  otherwise: "lasting"
}

/** Sources: RFC 9110 and 6585, Cloudflare's list of 5xx errors, and the SDKs of OpenAI and Stripe. */
export const http: Family = {
  keysOf: (link) => {
    const status = statusOf(link)
    if (status === undefined || status < 400) return undefined
    const header = headerOf(link)
    const advice = header?.("x-should-retry") || header?.("stripe-should-retry")
    const codes = ["code", "type", "response.data.error.code"].map((path) => at(link, path))
    return [
      advice === "false" && "the server says not to retry",
      ...codes.map((code) => typeof code === "string" && `code ${code}`),
      status,
      advice === "true" && "the server says to retry"
    ]
  },
  kinds: {
    408: "transient",
    429: "unapplied",
    500: "transient",
    502: "transient",
    503: "transient",
    504: "transient",
    // Cloudflare could not get an answer from the origin. Its 526 is a bad certificate, which lasts.
    520: "transient",
    521: "transient",
    522: "transient",
    523: "transient",
    524: "transient",
    525: "transient",
    527: "transient",
    529: "transient", // an AI provider is overloaded
    "code insufficient_quota": "lasting", // OpenAI's 429 for spent credit
    "code rate_limit": "unapplied", // Stripe, which may send it with 400
    "the server says not to retry": "lasting",
    "the server says to retry": "transient"
  },
  otherwise: "lasting"
}
