// What @reprise/core shares with this package. Not public: core depends on this exact version.
export * as check from "./check.ts"
export * from "./failures/askedWait.ts"
export * from "./failures/network.ts"
export * from "./failures/shape.ts"
export * from "./label.ts"
export * from "./piped.ts"
export * from "./plan.ts"
export * from "./typed.ts"
