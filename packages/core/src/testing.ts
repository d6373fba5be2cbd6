/** Tools for testing code that retries, without waiting in real time. */
export * as TestRetry from "./TestRetry.ts"
