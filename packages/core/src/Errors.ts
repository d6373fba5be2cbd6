import * as Data from "effect/Data"

/** The last attempt took longer than `Policy.attemptTimeout` allows, and was interrupted. */
export class AttemptTimeoutError
  extends /* @__PURE__ */ Data.TaggedError("AttemptTimeoutError")<{
    readonly message: string
    /** The time allowed, in milliseconds. */
    readonly timeout: number
  }> {}

/** The run took longer than `Policy.deadline` allows, or gave up waiting for its first turn from a throttle. */
export class DeadlineExceededError
  extends /* @__PURE__ */ Data.TaggedError("DeadlineExceededError")<{
    readonly message: string
    /** The time allowed, in milliseconds. */
    readonly deadline: number
    /** The last error or rejected result, or the throttle's latest refusal. `undefined` if there is none. */
    readonly cause: unknown
  }> {}

/** `Retry.until` gave up while the result was still not ready. */
export class NotReadyError<A = unknown>
  extends /* @__PURE__ */ Data.TaggedError("NotReadyError")<{
    readonly message: string
    /** The result of the last attempt. */
    readonly last: A
  }> {}

/**
 * A transaction's COMMIT was sent, but it is not known whether it took effect. Check the database before you run the
 * transaction again, or it may be applied twice.
 */
export class CommitUnknownError
  extends /* @__PURE__ */ Data.TaggedError("CommitUnknownError")<{
    readonly message: string
    /** The failure that came instead of an answer, such as a lost connection. */
    readonly cause: unknown
  }> {}

/** `Retry.batch` gave up before all the items were accepted. */
export class BatchIncompleteError<A = unknown, E = unknown>
  extends /* @__PURE__ */ Data.TaggedError("BatchIncompleteError")<{
    readonly message: string
    /** The last error, or `undefined` if no attempt failed with an error. */
    readonly cause: E | undefined
  }>
{
  /** The items that were not accepted. This property is not enumerable, so logging the error does not print them. */
  declare readonly remaining: ReadonlyArray<A>

  constructor(fields: {
    readonly message: string
    readonly remaining: ReadonlyArray<A>
    readonly cause: E | undefined
  }) {
    super({ message: fields.message, cause: fields.cause })
    Object.defineProperty(this, "remaining", { value: fields.remaining })
  }
}
