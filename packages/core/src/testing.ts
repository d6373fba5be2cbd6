/** Tests of retrying code that take no time. */
export * as TestRetry from "./TestRetry.ts"
