// Calls the global `fetch` without infinite recursion, even if the global has been replaced by our own wrapper.
import { field } from "@reprise/schedules/internal"
import { hasProperty } from "effect/Predicate"
import type { Input } from "./arguments.ts"

type Fetch = typeof globalThis.fetch

let built = 0

const urlOf = (input: Input): unknown => field(input, "url") ?? field(input, "href") ?? input

/**
 * Builds a `fetch` on top of the global one. If the global is patched later, the patched one is used, unless it calls
 * back into this wrapper. From then on, requests go to the global as it was when the wrapper was built.
 */
export const onGlobalFetch = (build: (send: Fetch) => Fetch): Fetch => {
  const original = globalThis.fetch
  const leadsBack = new WeakSet<Fetch>()
  /**
   * A key added to `init`, to recognise a call that comes back. Its value is `undefined`, so a mock's matcher ignores
   * it.
   */
  const mark = `~reprise/${++built}`
  /** The input being passed to a patched global now. It identifies a call that comes back with a different `init`. */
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
    // An unmarked call for another URL is the patched global's own request, such as for a token, and not a loop.
    if (isMarked || (asking && urlOf(asking) === urlOf(input))) leadsBack.add(globalThis.fetch)
    return original(input, init)
  }
  return self
}
