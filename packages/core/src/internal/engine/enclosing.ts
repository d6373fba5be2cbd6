// Links each run to the runs around it.
//
// A run puts its `Link` in the Effect context of its attempts. Each link points to that of the next run out, so code
// inside an attempt can reach every run around it.
import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Attempt } from "../policy/public.ts"
import type { TimeLeft } from "../policy/timer.ts"
import type { WriteRecord } from "../writes/record.ts"
import { withService } from "./references.ts"

/** A run's link to the runs around it. A server request has one too. */
export interface Link {
  /** Unset when the run ends, so that work which outlives it does not keep the whole chain alive. */
  outer: Link | undefined
  /** Higher for a run that began later. */
  readonly order: number
  /** Whether its attempts are Promises. */
  readonly isPromise: boolean
  /** How much longer the client of the incoming request will wait. */
  readonly requestTime: TimeLeft | undefined
  /** What the writes inside the run have reported, if there have been any. */
  writes: WriteRecord | undefined
  /** Called when a run inside has used up its retries, or was told not to retry. Only a server request sets it. */
  readonly onGiveUp?: () => void
}

/** The `order` of the latest link. */
export let runsBegun = 0

/** Makes the link for a run that begins inside `outer`. */
export const enclose = (outer: Link | undefined, isPromise = false): Link => ({
  outer,
  order: ++runsBegun,
  isPromise,
  requestTime: outer?.requestTime,
  writes: undefined
})

/** Lists a link and all those around it, innermost first. */
export const outward = (nearest: Link | undefined): Array<Link> => {
  const chain: Array<Link> = []
  for (let link = nearest; link; link = link.outer) chain.push(link)
  return chain
}

/** Tells the enclosing runs that a nested run has given up, so retrying further out would only multiply the load. */
export const noteGiveUp = (nearest: Link | undefined): void => {
  for (const link of outward(nearest)) link.onGiveUp?.()
}

/** The first attempt of any run. It is always the same, so all runs share this object. */
export const firstAttempt: Attempt = { number: 1, elapsed: 0, previous: undefined }

/** What the code inside an attempt can read from its context. */
interface Current {
  readonly attempt: Attempt
  readonly link: Link | undefined
}

const CurrentAttempt = /* @__PURE__ */ Context.Reference<Current>("@reprise/core/CurrentAttempt", {
  defaultValue: () => ({ attempt: firstAttempt, link: undefined })
})

/** The attempt that an Effect with this context is part of. */
export const currentOf = (context: Context.Context<never>): Current => Context.get(context, CurrentAttempt)

/** Returns the context with `attempt` as the current attempt. */
export const withAttempt = (context: Context.Context<never>, attempt: Attempt, link: Link): Context.Context<never> =>
  Context.addUnsafe(context, CurrentAttempt.key, { attempt, link })

/** Returns the context with the current attempt of `outside`. */
export const leaveAttempt = (
  context: Context.Context<never>,
  outside: Context.Context<never>
): Context.Context<never> => Context.add(context, CurrentAttempt, currentOf(outside))

/** Runs an effect inside a link that is not a run's. */
export const withLink = (effect: Work, link: Link): Work =>
  Effect.withFiber(({ context }) => withService(effect, CurrentAttempt, { ...currentOf(context), link }))

/** Exempts the runs in an effect from the incoming request's time limit. They still report to the runs around them. */
export const withoutRequestTime = (effect: Work): Work =>
  Effect.withFiber(({ context }) => {
    const outer = enclosingOf(context)
    return outer?.requestTime ? withLink(effect, { ...enclose(outer), requestTime: undefined }) : effect
  })

/**
 * The run whose Promise function is on the call stack now. A Promise has no Effect context, so a nested run finds the
 * run around it through this variable, or through the attempt's signal.
 */
let calling: Link | undefined

/** Calls a function so that a run which it starts before its first `await` finds `link`. */
export const callInside = <I, A>(link: Link, fn: (input: I) => A, input: I): A => {
  const before = calling
  calling = link
  try {
    return fn(input)
  } finally {
    calling = before
  }
}

/** The property of an attempt's own signal that holds its link. A WeakMap made each look-up slow. */
export const LinkKey = /* @__PURE__ */ Symbol("@reprise/link")

/** A signal that may belong to an attempt. */
export type LinkedSignal = AbortSignal & { [LinkKey]?: Link }

const innermost = (a: Link | undefined, b: Link | undefined): Link | undefined =>
  a && b && a.order < b.order ? b : (a ?? b)

/** The innermost run around an Effect that has this context. */
export const enclosingOf = (context: Context.Context<never> | undefined): Link | undefined =>
  innermost(context && currentOf(context).link, calling)

/** Makes the link for a Promise run. Its `context` option is not enough, as that was often captured long before. */
export const encloseCaller = (context?: Context.Context<never>, signal?: LinkedSignal): Link => {
  const nearest = innermost(enclosingOf(Fiber.getCurrent()?.context), signal?.[LinkKey])
  return enclose(innermost(nearest, context && currentOf(context).link), true)
}
