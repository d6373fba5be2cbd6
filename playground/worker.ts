// Simulates away from the page's thread.
import * as Effect from "effect/Effect"
import { type Comparison, compare } from "./compare.ts"
import type { Settings } from "./settings.ts"

/** The worker's answer. */
export type Reply = { readonly comparison: Comparison } | { readonly problem: string }

const reply = (message: Reply): void => postMessage(message)

addEventListener("message", ({ data }: MessageEvent<Settings>) => {
  Effect.runPromise(compare(data)).then(
    (comparison) => reply({ comparison }),
    (error: unknown) => reply({ problem: error instanceof Error ? error.message : String(error) })
  )
})
