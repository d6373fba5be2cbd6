import * as Data from "effect/Data"

/** The last attempt was interrupted by `Policy.attemptTimeout`. */
export class AttemptTimeoutError extends Data.TaggedError("AttemptTimeoutError")<{
  readonly message: string
  /** The time allowed, in milliseconds. */
  readonly timeout: number
}> {}

/** The run was interrupted by `Policy.deadline`. */
export class DeadlineExceededError extends Data.TaggedError("DeadlineExceededError")<{
  readonly message: string
  /** The time allowed, in milliseconds. */
  readonly deadline: number
  /** The last error or rejected result; `undefined` if no attempt had finished. */
  readonly cause: unknown
}> {}
