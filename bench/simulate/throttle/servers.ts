// The rate-limited servers: seven fixed ones, some hard ones, and random ones.
import { bucket, fixedWindow, type Limit, slots } from "./limits.ts"

/** A rate-limited server. */
export interface Server {
  readonly limit: () => Limit
  /** The calls a second that it can keep up. The workloads are sized by this. */
  readonly perSecond: number
  /** The mean time of an accepted call in ms, without the network. */
  readonly latency: number
  /** Whether a refusal says how long to wait, in whole seconds. */
  readonly retryAfter?: boolean
  /** How many processes call it, each with a throttle of its own. Default: 1. */
  readonly processes?: number
  /** The share of calls that it refuses for no reason. Default: 0. */
  readonly stray?: number
}

const plain: Server = { limit: () => bucket(() => 20, 20), perSecond: 20, latency: 200 }
const polite: Server = { ...plain, retryAfter: true }
const concurrency: Server = { limit: () => slots(10), perSecond: 20, latency: 500 }

/** The servers that the throttle has targets for. */
export const servers = {
  plain,
  "with Retry-After": polite,
  "fixed window": { ...polite, limit: () => fixedWindow(600, 60_000), perSecond: 10 },
  "refusals count": { ...plain, limit: () => bucket(() => 20, 20, 100) },
  concurrency,
  changing: { ...polite, limit: () => bucket((now) => (now >= 30_000 && now < 70_000 ? 10 : 20), 20) },
  shared: { ...polite, processes: 4 }
} satisfies Record<string, Server>

/** Servers that are hard for a throttle. */
export const hardServers = {
  "2% stray refusals": { ...plain, stray: 0.02 },
  "2% stray, with Retry-After": { ...polite, stray: 0.02 },
  "burst of 2, with Retry-After": { ...polite, limit: () => bucket(() => 20, 2) },
  "one call in 5 s": { ...plain, limit: () => bucket(() => 0.2, 2), perSecond: 0.2 },
  "shared concurrency": { ...concurrency, processes: 4 },
  "fixed window, no wait": { ...servers["fixed window"], retryAfter: false }
} satisfies Record<string, Server>

/** A random server. `next` draws from 0 to 1. */
export const randomServer = (next: () => number): Server & { readonly kind: string } => {
  const between = (low: number, high: number): number => low * (high / low) ** next()
  const perSecond = between(2, 200)
  const latency = between(20, 3000)
  const common = { perSecond, latency, retryAfter: next() < 0.5, processes: next() < 0.2 ? 3 : 1 }
  const kind = next()
  if (kind < 0.6) {
    const burst = Math.max(2, Math.round(perSecond * between(0.25, 10)))
    const debt = kind < 0.15 ? 5 * perSecond : 0
    return { ...common, kind: debt ? "refusals count" : "bucket", limit: () => bucket(() => perSecond, burst, debt) }
  }
  if (kind < 0.8) {
    const seconds = Math.round(between(1, 60))
    return { ...common, kind: "window", limit: () => fixedWindow(Math.round(perSecond * seconds), seconds * 1000) }
  }
  const count = Math.round(between(2, 100))
  const duration = between(200, 3000)
  const sized = { perSecond: (1000 * count) / duration, latency: duration }
  return { ...common, ...sized, retryAfter: false, kind: "concurrency", limit: () => slots(count) }
}
