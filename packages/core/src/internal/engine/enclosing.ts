// Links each run to the runs around it.
//
// A run puts its `Link` in the Effect context of its attempts. Each link points to that of the next run out, so code
// inside an attempt can reach every run around it.
import { shared, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { constUndefined } from "effect/Function"
import type { Attempt } from "../policy/public.ts"
import type { TimeLeft } from "../policy/timer.ts"
import type { Within } from "../policy/within.ts"
import { Gate, type Gates, gatesIn, joinGates, withGates } from "../writes/gate.ts"
import { isUninterruptible } from "../writes/interruption.ts"
import type { WriteRecord } from "../writes/record.ts"

type Services = Context.Context<never>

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
interface Storage {
  getStore(): Link | undefined
  run<I, A>(link: Link, fn: (input: I) => A, input: I): A
}

// A Promise has no Effect context. A run inside one finds the run around it through the attempt's signal, or through
// `calling`, the run whose function is on the call stack now, or through `storage` if that has been turned on.
const stack: { runsBegun: number; calling?: Link | undefined; storage?: Storage } = shared

/** The runtime's `AsyncLocalStorage`, if it has one. It is not imported, so that a bundle for browsers still builds. */
export const asyncStorageClass = (): (new () => Storage) | undefined =>
  Object(globalThis).process?.getBuiltinModule?.("node:async_hooks")?.AsyncLocalStorage

/** Turns on `AsyncLocalStorage`. Only those who ask get it, because on Node 22 it slows down every `await`. */
export const useAsyncStorage = (asker: string): void => {
  const Storage = asyncStorageClass()
  if (!Storage) throw new TypeError(`${asker} needs AsyncLocalStorage, which this runtime does not have`)
  stack.storage ??= new Storage()
}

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

const gatesInside = ({ gate, gates }: Link): Gates => (gate ? joinGates(gates, [gate]) : gates)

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

const innermost = (a: Link | undefined, b: Link | undefined): Link | undefined =>
  a && b && a.order < b.order ? b : (a ?? b)

/** The first attempt of any run. It is always the same, so all runs share this object. */
export const firstAttempt: Attempt = { number: 1, elapsed: 0, previous: undefined }

/** What a run puts in the context of an attempt. */
interface Entry {
  readonly attempt: Attempt
  readonly link: Link
}

const PREFIX = "@reprise/core/Run/"

const keyFor = (name: string | number): Context.Reference<Entry | undefined> =>
  Context.Reference<Entry | undefined>(`${PREFIX}${name}`, { defaultValue: constUndefined })

// A service may capture its context when it is built, and provide it to later calls. With one key, that would replace
// the caller's entry. So each depth has a key, as do Layers. Runs that are nested deeper still share the last one.
const layerKey = /* @__PURE__ */ keyFor("layer")
const deepestKey = /* @__PURE__ */ keyFor("deepest")
const outermostKey = /* @__PURE__ */ keyFor(0)
const depthKeys = /* @__PURE__ */ (() => [outermostKey, ...[1, 2, 3, 4, 5].map(keyFor), deepestKey])()

const keyOf = (link: Link, context: Services): Context.Reference<Entry | undefined> => {
  if (link.kind === "layer") return layerKey
  if (!link.outer) return outermostKey
  return depthKeys.find((key) => !Context.getUnsafe(context, key)) ?? deepestKey
}

/** Returns the context of an attempt. */
export const withAttempt = (context: Services, attempt: Attempt, link: Link): Services => {
  const inside = Context.addUnsafe<never, never, Entry>(context, keyOf(link, context).key, { attempt, link })
  return link.gate ? withGates(inside, gatesInside(link)) : inside
}

/** Returns the context with the runs of `outside` in place of its own. */
export const withRunsOf = (context: Services, outside: Services): Services => {
  const services = [...context.mapUnsafe].filter(([key]) => !key.startsWith(PREFIX))
  const runs = [...outside.mapUnsafe].filter(([key]) => key.startsWith(PREFIX))
  return Context.makeUnsafe(new Map([...services, ...runs]))
}

/** The attempt of the innermost run in a context. */
export const attemptOf = (context: Services): Attempt => {
  const entries = [layerKey, ...depthKeys].flatMap((key) => Context.getUnsafe(context, key) ?? [])
  return entries.toSorted((a, b) => b.link.order - a.link.order)[0]?.attempt ?? firstAttempt
}

/** The link of the innermost run in a context. */
export const linkOf = (context: Services): Link | undefined => {
  let nearest = shared.hasLayers ? Context.getUnsafe(context, layerKey)?.link : undefined
  for (const key of depthKeys) {
    const entry = Context.getUnsafe(context, key)
    if (!entry) break
    nearest = innermost(nearest, entry.link)
  }
  if (!nearest?.isOver) return nearest
  // The link of a run that is over belongs to work that it forked, unless the context was captured and provided to the
  // own fiber of another run.
  const fiberId = Fiber.getCurrent()?.id
  const links = depthKeys.flatMap((key) => Context.getUnsafe(context, key)?.link ?? [])
  return links.findLast((link) => !link.isOver && link.fiberId === fiberId) ?? nearest
}

/** Runs an effect inside a link that is not a run's. */
export const withLink = (effect: Work, link: Link): Work =>
  Effect.withFiber((fiber) => {
    const outside = fiber.context
    const inside = withAttempt(outside, attemptOf(outside), link)
    link.fiberId = fiber.id
    fiber.setContext(inside)
    return Effect.onExitPrimitive(effect, () => {
      fiber.setContext(fiber.context === inside ? outside : withRunsOf(fiber.context, outside))
      return unlink(link)
    })
  })

/** Calls a function so that the runs which it starts find `link`: before its first `await`, or at any time if it follows. */
export const callInside = <I, A>(link: Link, fn: (input: I) => A, input: I): A => {
  if (link.followsAwait && stack.storage) return stack.storage.run(link, fn, input)
  const before = stack.calling
  stack.calling = link
  try {
    return fn(input)
  } finally {
    stack.calling = before
  }
}

/** The property of an attempt's own signal that holds its link. A WeakMap made each look-up slow. */
export const LinkKey = /* @__PURE__ */ Symbol.for("@reprise/link")

/** A signal that may belong to an attempt. */
export type LinkedSignal = AbortSignal & { [LinkKey]?: Link }

/** The innermost run around an Effect that has this context. */
export const enclosingOf = (context: Services | undefined): Link | undefined => {
  const own = context && linkOf(context)
  const calling = stack.storage?.getStore() ?? stack.calling
  // Work that a Layer or `Retry.detached` has forked stays free of the request that started it.
  if (own?.isOver && own.within === null && calling?.within && own.order > calling.order) return own
  if (!own || !calling || own.isOver || outward(calling).includes(own)) return calling ?? own
  if (outward(own).includes(calling)) return own
  // The two runs are unrelated. The Promise function has either woken a fiber, as by emitting an event, or started one
  // with a captured context. A run's own fiber was certainly woken.
  if (Fiber.getCurrent()?.id === own.fiberId) return own
  const gates = joinGates(gatesInside(own), gatesInside(calling))
  return { ...enclose(own), also: calling, gates, requestTime: own.requestTime ?? calling.requestTime }
}

/** Gives a Promise run with `repeatWrites: false` its first gate, and lets it find the writes that follow an `await`. */
export const gatePromises = (link: Link): void => {
  useAsyncStorage("repeatWrites: false in a Promise")
  link.followsAwait = true
  link.gate ??= new Gate()
}

/** Makes the link for a Promise run. Its `context` option is not enough, as that was often captured long before. */
export const encloseCaller = (context?: Services, signal?: LinkedSignal): Link => {
  const current = Fiber.getCurrent()?.context
  const ofCaller = enclosingOf(current)
  const ofSignal = signal?.[LinkKey]
  const link = enclose(innermost(innermost(ofCaller, ofSignal), context && linkOf(context)), "promise")
  // A newer link from a captured context must not hide the run that is certainly around this one.
  const certain = ofSignal ?? ofCaller
  if (certain !== link.outer) link.also = certain
  if (shared.hasGates) {
    const ofLinks = [ofCaller, ofSignal].map((each) => each && gatesInside(each))
    link.gates = joinGates(link.gates, ...ofLinks, gatesIn(current), gatesIn(context))
  }
  return link
}
