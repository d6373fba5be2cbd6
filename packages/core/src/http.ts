/** Retries for Effect's HttpClient and for `fetch`. */
export * as HttpRetry from "./HttpRetry.ts"
