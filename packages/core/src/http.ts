/** Retries for `fetch` and Effect's HttpClient, which know which requests are safe to send again. */
export * as HttpRetry from "./HttpRetry.ts"
