// The runners that give each attempt a Scope of its own.
import { check, typed, type Work } from "@reprise/schedules/internal"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import type { Outcome } from "../../Event.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import { withService } from "../engine/references.ts"
import type { Settings } from "../policy/settings.ts"
import { checkEffect } from "./effect.ts"

/** Retries `use`. Only the Scope of the attempt whose result is returned stays open, as a part of `parent`. */
const inScopes = (parent: Scope.Scope, use: (scope: Scope.Scope) => Work, policy: Settings): Work => {
  const open = new Map<number, Scope.Closeable>()

  const close = (attempt: number, exit: Outcome): Effect.Effect<void> =>
    Effect.uninterruptible(
      Effect.suspend(() => {
        const scope = open.get(attempt)
        open.delete(attempt)
        return scope ? Scope.close(scope, exit) : Effect.void
      })
    )

  const task: EffectTask = {
    call: ({ number }) => {
      const attempt = Effect.suspend(() => {
        const scope = Scope.forkUnsafe(parent)
        open.set(number, scope)
        return use(scope)
      })
      return Effect.onExitPrimitive(attempt, (exit) => (exit._tag === "Failure" ? close(number, exit) : undefined))
    },
    // Not a success, so that a finalizer which commits on success rolls back.
    discard: ({ number }) => close(number, Exit.interrupt())
  }

  return Effect.onExitPrimitive(execute(task, policy), (exit) =>
    exit._tag === "Failure"
      ? Effect.forEach([...open.keys()], (number) => close(number, exit), { discard: true })
      : undefined
  )
}

/** Retries an Effect that acquires resources. */
export const scoped = (effect: Work, policy: Settings): Work => {
  checkEffect(effect)
  return typed(
    Effect.flatMap(Effect.scope, (parent) =>
      inScopes(parent, (scope) => withService(effect, Scope.Scope, scope), policy)
    )
  )
}

type AnyLayer = Layer.Layer<never, unknown>

/** Refuses what means nothing for a Layer. */
export const checkForLayer = (policy: Settings): void => {
  if (policy.guards.hedge)
    throw new TypeError("Retry.layer cannot hedge: its copies would share one build of the Layer")
}

/** Builds a Layer again if it fails. What it shares with other Layers is still built once. */
export const layer = (self: AnyLayer, policy: Settings): AnyLayer => {
  const isLayer: boolean = Layer.isLayer(self)
  if (!isLayer) check.refuse("what Retry.layer builds", self, "a Layer")
  // Whether a second use shares the build is for `self` to say. Uses only take turns, so that one run does the retrying.
  const turns = new WeakMap<Layer.MemoMap, Semaphore.Semaphore>()
  return Layer.fromBuild((memoMap, parent) => {
    const turn = turns.get(memoMap) ?? Semaphore.makeUnsafe(1)
    turns.set(memoMap, turn)
    const build = Effect.suspend(() =>
      inScopes(parent, (scope) => Layer.buildWithMemoMap(self, memoMap, scope), policy)
    )
    return typed<Work<Context.Context<never>>>(turn.withPermit(build))
  })
}
