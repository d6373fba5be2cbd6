// The global `fetch`, which may have been replaced by the very function that wants to call it.
import type { Input } from "./arguments.ts"

type Fetch = typeof globalThis.fetch

const retrying = /* @__PURE__ */ new WeakSet<Fetch>()

/**
 * Builds a `fetch` on the global one. A global that is patched later is used, unless it leads back here. Then, and from
 * then on, requests go to the global that there was at the start.
 */
export const onGlobalFetch = (build: (send: Fetch) => Fetch): Fetch => {
  const original = globalThis.fetch
  const leadsBack = new WeakSet<Fetch>()
  /** Marks the options that we give to a patched global, which may hand them back after any delay. */
  const Through = Symbol("reprise")
  /** The patched global that is being called just now, which may hand back something new. */
  let calling: Fetch | undefined

  const send: Fetch = (input, init) => {
    const current = globalThis.fetch
    if (current === original || retrying.has(current) || leadsBack.has(current)) return original(input, init)
    calling = current
    try {
      return current(input, Object.assign({}, init, { [Through]: current }))
    } finally {
      calling = undefined
    }
  }

  const built = build(send)
  const self = (input: Input, init?: RequestInit & { [Through]?: Fetch }): Promise<Response> => {
    const through = calling ?? init?.[Through]
    if (!through) return built(input, init)
    leadsBack.add(through)
    return original(input, init)
  }
  retrying.add(self)
  return self
}
