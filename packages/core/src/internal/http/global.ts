// The global `fetch`, which may have been replaced by the very function that wants to call it.
import { field } from "@reprise/schedules/internal"
import { hasProperty } from "effect/Predicate"
import type { Input } from "./arguments.ts"

type Fetch = typeof globalThis.fetch

let built = 0

const urlOf = (input: Input): unknown => field(input, "url") ?? field(input, "href") ?? input

/**
 * Builds a `fetch` on the global one. A global that is patched later is used, unless it leads back here. Then, and from
 * then on, requests go to the global that there was at the start.
 */
export const onGlobalFetch = (build: (send: Fetch) => Fetch): Fetch => {
  const original = globalThis.fetch
  const leadsBack = new WeakSet<Fetch>()
  /** Marks the options that a patched global may hand back later. It has no value, so a test's mock overlooks it. */
  const mark = `~reprise/${++built}`
  /** What a patched global is being asked for just now. It may hand that back with new options. */
  let asking: Input | undefined

  const send: Fetch = (input, init) => {
    const current = globalThis.fetch
    if (current === original || current === self || leadsBack.has(current)) return original(input, init)
    asking = input
    try {
      return current(input, { ...init, [mark]: undefined })
    } finally {
      asking = undefined
    }
  }

  const retrying = build(send)
  const self: Fetch = (input, init) => {
    const isMarked = hasProperty(init, mark)
    if (!isMarked && !asking) return retrying(input, init)
    // Otherwise the global is only making a request of its own, as for a token.
    if (isMarked || (asking && urlOf(asking) === urlOf(input))) leadsBack.add(globalThis.fetch)
    return original(input, init)
  }
  return self
}
