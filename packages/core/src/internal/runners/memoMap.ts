// Wraps Effect's memo map for `Retry.layer`, so that a failed attempt does not harm other Layers that share its builds.
import type { Work } from "@reprise/schedules/internal"
import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"

type AnyLayer = Layer.Layer<never, unknown>
type Services = Context.Context<never>
type Built = Work<Services>
type Build = (memoMap: Layer.MemoMap, scope: Scope.Scope) => Built

/**
 * Starts a memoized build in a fiber of its own, and waits for it.
 *
 * Effect builds a Layer in the fiber of its first user, and gives that fiber's exit to every other user. If the first
 * user is an attempt that times out, all the others are interrupted too. So this fiber belongs to the build's Scope
 * instead, which the memo map closes when the last user has gone.
 */
const buildInOwnFiber = (
  memoMap: Layer.MemoMap,
  layer: AnyLayer,
  scope: Scope.Scope,
  build: (scope: Scope.Scope) => Built
): Built => {
  const result = Deferred.makeUnsafe<Context.Context<never>, unknown>()
  const memoized = memoMap.getOrElseMemoize(layer, scope, (_, shared) =>
    Effect.withFiber((fiber) => {
      // A Scope closes in reverse order, so the build is stopped before its resources are released.
      const resources = Scope.forkUnsafe(shared)
      Fiber.runIn(fiber, shared)
      return build(resources)
    })
  )
  const builder = Effect.onExit(memoized, (exit) => Deferred.done(result, exit)).pipe(
    // Keep this fiber alive, because the fibers that the build has forked would end with it.
    Effect.andThen(Effect.interruptible(Effect.never))
  )
  const started = Effect.forkDetach(builder, { startImmediately: true, uninterruptible: "inherit" })
  return Effect.andThen(started, Deferred.await(result))
}

/** A Layer that is built and in use, and the services that it gave. */
interface Provider {
  readonly layer: AnyLayer
  readonly services: Services
}

const isPartOf = ({ mapUnsafe: part }: Services, { mapUnsafe: whole }: Services): boolean =>
  part.size > 0 && [...part].every(([key, service]) => whole.get(key) === service)

/**
 * Registers a build as a user of the Layers that provide its services. Otherwise a failed attempt would release those
 * Layers while another Layer still used something that was built on them.
 */
const holdProviders = (memoMap: Layer.MemoMap, providers: ReadonlySet<Provider>, scope: Scope.Scope): Work =>
  Effect.withFiber(({ context }) => {
    const given = [...providers].filter(({ services }) => isPartOf(services, context))
    const uses = given.map(({ layer }) => memoMap.get(layer, scope) ?? Effect.void)
    return Effect.all(uses, { discard: true })
  })

const makeView = (memoMap: Layer.MemoMap): Layer.MemoMap => {
  const providers = new Set<Provider>()

  const getOrElseMemoize = (layer: AnyLayer, scope: Scope.Scope, build: Build): Built =>
    Effect.suspend(() => {
      // A build in a closed Scope is never shared, so it needs no protection.
      if (scope.state._tag === "Closed") return memoMap.getOrElseMemoize(layer, scope, build)
      const start = (own: Scope.Scope): Built =>
        Effect.flatMap(holdProviders(memoMap, providers, own), () => build(view, own))
      const built = memoMap.get(layer, scope) ?? buildInOwnFiber(memoMap, layer, scope, start)
      return Effect.tap(built, (services) => {
        const provider = { layer, services }
        const forget = Effect.sync(() => providers.delete(provider))
        return Effect.uninterruptible(
          Effect.suspend(() => {
            providers.add(provider)
            return Scope.addFinalizer(scope, forget)
          })
        )
      })
    })

  // Start from an empty memo map only to get its brand, which Effect does not export.
  const view: Layer.MemoMap = Object.assign(Layer.makeMemoMapUnsafe(), {
    get: memoMap.get.bind(memoMap),
    getOrElseMemoize
  })
  return view
}

const views = /* @__PURE__ */ new WeakMap<Layer.MemoMap, Layer.MemoMap>()

/**
 * Returns a wrapper of a memo map in which a build continues for as long as any user needs it. Each map has one view,
 * and a view is not wrapped again.
 */
export const viewOf = (memoMap: Layer.MemoMap): Layer.MemoMap => {
  const view = views.get(memoMap) ?? makeView(memoMap)
  views.set(memoMap, view).set(view, view)
  return view
}
