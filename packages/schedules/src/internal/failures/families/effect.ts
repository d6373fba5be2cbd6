// Classifies Effect's errors, and our own.
import type { Family } from "../family.ts"
import { field, text } from "../shape.ts"

/** Source: effect/sql/SqlError and effect/ai/AiError. Their other reasons go by their cause, or by `isRetryable`. */
export const effectReasons: Family = {
  keysOf: (link) => (typeof field(link, "isRetryable") === "boolean" ? [text(link, "_tag")] : undefined),
  kinds: {
    DeadlockError: "unapplied",
    LockTimeoutError: "unapplied",
    SerializationError: "unapplied",
    StatementTimeoutError: "transient",
    RateLimitError: "throttled",
    QuotaExhaustedError: "lasting"
  }
}

/** Source: Effect's Cause, HttpApiError, RateLimiter and CircuitBreaker, and our own errors. */
export const tagged: Family = {
  keysOf: (link) => [text(link, "_tag")],
  kinds: {
    TimeoutError: "transient",
    RequestTimeout: "transient",
    InternalServerError: "transient",
    ServiceUnavailable: "transient",
    RateLimitExceeded: "throttled",
    CircuitOpen: "unapplied",
    CircuitHalfOpen: "unapplied",
    AttemptTimeoutError: "transient",
    DeadlineExceededError: "transient", // its cause is an earlier attempt's, not that of the one cut short
    CommitUnknownError: "lasting" // whatever its cause, a repeat could apply the transaction twice
  }
}

/** Source: effect/PlatformError. Its other reasons go by their cause. A call may have done a part of its work. */
export const platformReasons: Family = {
  keysOf: (link) => (text(link, "module") && text(link, "method") ? [text(link, "_tag")] : undefined),
  kinds: {
    Busy: "transient",
    TimedOut: "transient",
    WouldBlock: "transient"
  }
}
