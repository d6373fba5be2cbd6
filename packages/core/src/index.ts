export { Backoff, Classifier, Jitter, Termination } from "@reprise/schedules"
export { AttemptTimeoutError, BatchIncompleteError, DeadlineExceededError, NotReadyError } from "./Errors.ts"
/** Budgets limit the retries that many runs make together, so that they do not overload a failing service. */
export * as Budget from "./Budget.ts"
/** Events describe each retry and how a run ended. A monitor receives them. */
export * as Event from "./Event.ts"
/** Monitors report retries to logs, metrics or your own callbacks. */
export * as Monitor from "./Monitor.ts"
/** A policy says what to retry, how long to wait and when to stop. Build it once and share it. */
export * as Policy from "./Policy.ts"
/** These functions run your code and retry it: an Effect, a Promise, a Stream, a Layer or a plain function. */
export * as Retry from "./Retry.ts"
/** A throttle paces the calls to a rate-limited service, and finds the limit by itself. */
export * as Throttle from "./Throttle.ts"
