// What @reprise/core shares with this package. Not public: core depends on this exact version.
export * as check from "./check.ts"
export * from "./label.ts"
export * from "./piped.ts"
export * from "./plan.ts"
export * from "./typed.ts"
