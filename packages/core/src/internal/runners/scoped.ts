// The runner that gives each attempt a Scope of its own.
import { typed, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Outcome } from "../../Event.ts"
import type { Link } from "../engine/link.ts"
import { loop } from "../engine/loop.ts"
import { withService } from "../engine/references.ts"
import { begin } from "../engine/steps.ts"
import type { Attempt } from "../policy/public.ts"
import type { Settings } from "../policy/settings.ts"
import { checkEffect } from "./effect.ts"

/** Retries `use`. Only the Scope of the attempt whose result is returned stays open, as a part of `parent`. */
export const inScopes = (
  parent: Scope.Scope,
  use: (scope: Scope.Scope) => Work,
  policy: Settings,
  link?: Link
): Work => {
  const open = new Map<number, Scope.Closeable>()

  const close = (attempt: number, exit: Outcome): Effect.Effect<void> =>
    Effect.uninterruptible(
      Effect.suspend(() => {
        const scope = open.get(attempt)
        open.delete(attempt)
        return scope ? Scope.close(scope, exit) : Effect.void
      })
    )

  const call = ({ number }: Attempt): Work => {
    const attempt = Effect.suspend(() => {
      const scope = Scope.forkUnsafe(parent)
      open.set(number, scope)
      return use(scope)
    })
    return Effect.onExitPrimitive(attempt, (exit) => (exit._tag === "Failure" ? close(number, exit) : undefined))
  }
  // Close it as interrupted, so that a finalizer which commits on success rolls back.
  const discard = ({ number }: Attempt): Work => close(number, Exit.interrupt())

  const attempts = Effect.withFiber((fiber) => loop(begin({ discard }, policy, fiber.context, link), fiber, call))
  return Effect.onExitPrimitive(attempts, (exit) =>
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
