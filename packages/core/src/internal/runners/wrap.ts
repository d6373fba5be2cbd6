// Functions and methods that retry themselves.
import { check, typed } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import { isPromiseLike } from "effect/Predicate"
import type { Settings } from "../policy/settings.ts"
import type { Work } from "../engine/seams.ts"
import { run } from "./effect.ts"
import { liveClock, resume } from "./promise.ts"
import { sync } from "./sync.ts"

type Method = (this: unknown, ...args: Array<unknown>) => unknown

const around = (fn: Method, retry: (call: () => unknown) => unknown): Method => {
  check.func("what is wrapped", fn)
  const wrapped: Method = function (...args) {
    return retry(() => fn.apply(this, args))
  }
  // Frameworks read the arity, and stack traces the name.
  return Object.defineProperties(wrapped, { name: { value: fn.name }, length: { value: fn.length } })
}

/** Wraps a function that returns a Promise or an Effect. Only its first call can show which. */
export const wrap = (fn: Method, policy: Settings): Method =>
  around(fn, (call) => {
    const startedAt = liveClock.monotonicTimeNanosUnsafe()
    let first: unknown
    try {
      first = call()
    } catch (error) {
      return eitherKind(error, (signal) => resume(Promise.reject(error), startedAt, call, policy, { signal }))
    }
    if (isPromiseLike(first) || !Effect.isEffect(first)) return resume(Promise.resolve(first), startedAt, call, policy)
    const next = (): Work => {
      const effect = first ?? call()
      first = undefined
      return typed(effect)
    }
    return run(Effect.suspend(next), policy)
  })

/**
 * A function that throws has not shown its kind. So the answer is the Promise of a run in which the throw was a failed
 * attempt, and also an Effect: running it cancels that run, and dies with what was thrown.
 */
const eitherKind = (thrown: unknown, start: (signal: AbortSignal) => Promise<unknown>): Promise<unknown> => {
  const controller = new AbortController()
  const promise = start(controller.signal)
  const evaluate = (): Effect.Effect<never> => {
    promise.catch(() => {})
    controller.abort()
    return Effect.die(thrown)
  }
  return Object.assign(promise, Effectable.Prototype({ label: "Retry.wrap", evaluate }))
}

/** Wraps a blocking function. */
export const wrapSync = (fn: Method, policy: Settings): Method => around(fn, (call) => sync(call, policy))

/** A standard method decorator. */
export const decorator =
  (wrapper: typeof wrap, policy: Settings) =>
  (method: Method, context: { readonly kind?: string } | undefined): Method => {
    if (context?.kind === "method") return wrapper(method, policy)
    throw new TypeError(
      "Retry.method and Retry.methodSync are standard decorators, for methods only. " +
        "For a field, or under experimentalDecorators, use Retry.wrap or Retry.wrapSync."
    )
  }
