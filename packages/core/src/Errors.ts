import * as Data from "effect/Data"

/** The last attempt was interrupted by `Policy.attemptTimeout`. */
export class AttemptTimeoutError
  extends /* @__PURE__ */ Data.TaggedError("AttemptTimeoutError")<{
    readonly message: string
    /** The time allowed, in milliseconds. */
    readonly timeout: number
  }> {}

/** The run was interrupted by `Policy.deadline`. */
export class DeadlineExceededError
  extends /* @__PURE__ */ Data.TaggedError("DeadlineExceededError")<{
    readonly message: string
    /** The time allowed, in milliseconds. */
    readonly deadline: number
    /** The last error or rejected result; `undefined` if no attempt had finished. */
    readonly cause: unknown
  }> {}

/** `Retry.until` gave up, and the last attempt had a result that was not the one awaited. */
export class NotReadyError<A = unknown>
  extends /* @__PURE__ */ Data.TaggedError("NotReadyError")<{
    readonly message: string
    /** That result. */
    readonly last: A
  }> {}

/** A transaction's COMMIT was sent, and whether it took effect is not known. Look before you run it again. */
export class CommitUnknownError
  extends /* @__PURE__ */ Data.TaggedError("CommitUnknownError")<{
    readonly message: string
    /** What came in place of the answer, such as a lost connection. */
    readonly cause: unknown
  }> {}

/** `Retry.batch` ended with items that had not been accepted. */
export class BatchIncompleteError<A = unknown, E = unknown>
  extends /* @__PURE__ */ Data.TaggedError("BatchIncompleteError")<{
    readonly message: string
    /** The last error; `undefined` if no attempt failed with one. */
    readonly cause: E | undefined
  }>
{
  /** Those items. The property is not enumerable, so that logging the error does not print them. */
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
