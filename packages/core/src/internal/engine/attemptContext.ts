// Keeps each run's attempt and link in the Effect context of that attempt.
import { shared, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { constUndefined } from "effect/Function"
import type { Attempt } from "../policy/public.ts"
import { withGates } from "../writes/gate.ts"
import { gatesInside, innermost, type Link, unlink } from "./link.ts"

type Services = Context.Context<never>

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
