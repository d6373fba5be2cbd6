/** A retry budget that several processes share through Redis. */
export * as RedisBudget from "./RedisBudget.ts"
