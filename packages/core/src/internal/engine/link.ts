// Each run has a `Link`, which points to that of the next run out. So code inside an attempt can reach every run around
// it, once `enclosing.ts` has found the nearest.
import { shared } from "@reprise/schedules/internal"
import type { TimeLeft } from "../policy/timer.ts"
import type { Within } from "../policy/within.ts"
import { type Gate, type Gates, joinGates } from "../writes/gate.ts"
import { isUninterruptible } from "../writes/interruption.ts"
import type { WriteRecord } from "../writes/record.ts"

/** A run's link to the runs around it. A server request has one too, and so has `Retry.detached`. */
export interface Link {
  /** Higher for a run that began later. */
  readonly order: number
  readonly kind: "effect" | "promise" | "layer" | "detached"
  outer: Link | undefined
  /** A second run that may be around this one, when it cannot be told which of the two is. */
  also: Link | undefined
  isOver: boolean
  /** The id of the fiber that runs the latest attempt. */
  fiberId: number | undefined
  /** How much longer the client of the incoming request will wait. */
  requestTime: TimeLeft | undefined
  /** What the writes inside the run have reported, if there have been any. */
  writes: WriteRecord | undefined
  /** The gates around the run, and that of its own attempt. Only runs with `repeatWrites: false` have gates. */
  gates: Gates
  gate?: Gate | undefined
  /** The limits of the enclosing `Retry.within`. `null` if the run has been freed from them. */
  within: Within | null | undefined
  /** Whether the runs inside it find it after an `await` too. */
  followsAwait: boolean
  /** Set if the run has a throttle, so that a run inside it can use its turn. */
  turns?: object
  /** Called when a run inside has used up its retries, or was told not to retry. Only a server request sets it. */
  onGiveUp?: () => void
}

/** The part of `AsyncLocalStorage` that is used. */
export interface Storage {
  getStore(): Link | undefined
  run<I, A>(link: Link, fn: (input: I) => A, input: I): A
}

/** Where the link around a Promise is kept: `calling` for the call stack, and `storage` if that has been turned on. */
export const stack: { runsBegun: number; calling?: Link | undefined; storage?: Storage } = shared

/** Makes the link for a run that begins inside `outer`. */
export const enclose = (outer: Link | undefined, kind: Link["kind"] = "effect"): Link => {
  // These come from the storage and not from `outer`, which a captured context may have brought from another request.
  const stored = stack.storage?.getStore()
  // Cleanup must run, whatever the time.
  const isFree = outer?.within === null || (!!stored?.within && kind !== "promise" && isUninterruptible())
  return {
    order: ++shared.runsBegun,
    kind,
    outer,
    also: undefined,
    isOver: false,
    fiberId: undefined,
    requestTime: outer?.requestTime,
    within: isFree ? null : stored?.within,
    followsAwait: stored !== undefined,
    writes: undefined,
    gates: outer && gatesInside(outer)
  }
}

/** Makes a link that is free from the time limits of the request around it. */
export const encloseUnbound = (outer: Link | undefined, kind: Link["kind"]): Link => ({
  ...enclose(outer, kind),
  requestTime: undefined,
  within: null
})

/** The gates that a write inside a link must pass. */
export const gatesInside = ({ gate, gates }: Link): Gates => (gate ? joinGates(gates, [gate]) : gates)

/** Ends a link. It lets go of the others, so that work which outlives its run does not keep the whole chain alive. */
export const unlink = (link: Link): undefined => {
  link.isOver = true
  link.outer = link.also = undefined
}

/** Lists a link and all those around it, innermost first. */
export const outward = (nearest: Link | undefined): Array<Link> => {
  const links = new Set(nearest ? [nearest] : [])
  for (const { also, outer } of links) {
    if (outer) links.add(outer)
    if (also) links.add(also)
  }
  return [...links]
}

/** Tells the enclosing runs that a nested run has given up, so retrying further out would only multiply the load. */
export const noteGiveUp = (nearest: Link | undefined): void => {
  for (const link of outward(nearest)) link.onGiveUp?.()
}

/** Of two links, the one whose run began later. */
export const innermost = (a: Link | undefined, b: Link | undefined): Link | undefined =>
  a && b && a.order < b.order ? b : (a ?? b)
