/** A backoff decides how long to wait after each failure. */
export * as Backoff from "./Backoff.ts"
/** A classifier decides which errors or results to retry. */
export * as Classifier from "./Classifier.ts"
/** Jitter makes waits random, so that clients which failed together do not all retry at the same moment. */
export * as Jitter from "./Jitter.ts"
/** A termination decides when to stop retrying. */
export * as Termination from "./Termination.ts"
