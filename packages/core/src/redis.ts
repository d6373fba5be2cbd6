/** A retry budget that a fleet shares through Redis. */
export * as RedisBudget from "./RedisBudget.ts"
