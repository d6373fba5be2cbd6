// The runner for Layers.
import { check, shared, typed, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { encloseUnbound } from "../engine/link.ts"
import { enclosingOf } from "../engine/enclosing.ts"
import type { Settings } from "../policy/settings.ts"
import { viewOf } from "./memoMap.ts"
import { inScopes } from "./scoped.ts"

type AnyLayer = Layer.Layer<never, unknown>

/** Builds a Layer again if it fails. What it shares with other Layers is still built once. */
export const layer = (self: AnyLayer, policy: Settings): AnyLayer => {
  const isLayer: boolean = Layer.isLayer(self)
  if (!isLayer) check.refuse("what Retry.layer builds", self, "a Layer")
  shared.hasLayers = true
  // `self` decides whether several uses share one build. They take turns here, so that only one run does the retrying.
  const turns = new WeakMap<Layer.MemoMap, Semaphore.Semaphore>()
  return Layer.fromBuild((memoMap, parent) => {
    const view = viewOf(memoMap)
    const turn = turns.get(view) ?? Semaphore.makeUnsafe(1)
    turns.set(view, turn)
    // Give the Layer's users the real memo map, not our view of it.
    const attempt = (scope: Scope.Scope): Work =>
      Effect.map(Layer.buildWithMemoMap(self, view, scope), Context.add(Layer.CurrentMemoMap, memoMap))
    // Other requests may be waiting for this build, so the deadline of the request that began it must not apply.
    const build = Effect.withFiber(({ context }) =>
      inScopes(parent, attempt, policy, encloseUnbound(enclosingOf(context), "layer"))
    )
    return typed<Work<Context.Context<never>>>(turn.withPermit(build))
  })
}
