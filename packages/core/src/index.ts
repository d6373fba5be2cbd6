export { Backoff, Classifier, Jitter, Termination } from "@reprise/schedules"
export { AttemptTimeoutError, BatchIncompleteError, DeadlineExceededError, NotReadyError } from "./Errors.ts"
/** A limit on the share of calls that are retries. */
export * as Budget from "./Budget.ts"
/** What a run tells its monitor. */
export * as Event from "./Event.ts"
/** Who is told of retries. */
export * as Monitor from "./Monitor.ts"
/** How to retry, as a value. */
export * as Policy from "./Policy.ts"
/** The runners. */
export * as Retry from "./Retry.ts"
