/** How long to wait after each failure. */
export * as Backoff from "./Backoff.ts"
/** What is worth retrying. */
export * as Classifier from "./Classifier.ts"
/** Randomness that keeps clients from retrying together. */
export * as Jitter from "./Jitter.ts"
/** When to stop. */
export * as Termination from "./Termination.ts"
