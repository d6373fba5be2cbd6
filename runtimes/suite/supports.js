// Where the runtimes differ. The tests assert what a runtime lacks as firmly as what it has.
import { runtime } from "./place.js"

const allBut = (...runtimes) => !runtimes.includes(runtime)

export const supports = {
  /** The thread may sleep, so `Retry.sync` works. */
  blocking: allBut("workerd", "chromium"),
  /** It has `AsyncLocalStorage`, so `Retry.within` works. */
  asyncStorage: allBut("chromium"),
  /** The error shows that a POST was refused, and neither reset nor redirected, so it is retried. */
  tellsRefused: allBut("bun", "workerd", "chromium"),
  /** The error shows an unknown scheme, a bad certificate or a redirect loop, so it is not retried. */
  tellsHopeless: allBut("chromium"),
  /** A Request shows whether it was made from a stream. If not, any body is sent again, up to 1 MiB. */
  tellsStreams: allBut("bun", "deno", "workerd"),
  /** The bare `fetch` sends a stream over HTTP/1.1. */
  streamUploads: allBut("chromium"),
  /** The bare `fetch` sends a buffer again after a 307. */
  redirectsBuffers: allBut("node22"),
  /** The bare `fetch` keeps the boundary of a form after a 307. */
  redirectsForms: allBut("node22", "node24"),
  /** The bare `fetch` takes a relative URL. */
  relativeUrls: runtime === "chromium"
}
