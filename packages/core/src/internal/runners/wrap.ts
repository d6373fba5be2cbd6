// Wraps a function so that every call of it is retried.
import { check, typed, type Work, writeRuleOf } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import { isPromiseLike } from "effect/Predicate"
import { asyncStorageClass, callInside, encloseCaller, gatePromises } from "../engine/enclosing.ts"
import { retryEffect } from "../engine/shortPath.ts"
import { instant, liveClock } from "../engine/time.ts"
import type { Settings } from "../policy/settings.ts"
import { checkGates } from "../writes/gate.ts"
import { checkForGenerator, retryAsyncGenerator, retryGenerator } from "./generators.ts"
import { resume, retryPromise } from "./promise.ts"
import { sync } from "./sync.ts"

/** Any function. */
export type Method = (this: unknown, ...args: Array<unknown>) => unknown

const around = (fn: Method, retry: (call: () => unknown) => unknown): Method => {
  check.func("what is wrapped", fn)
  const wrapped: Method = function (...args) {
    return retry(() => fn.apply(this, args))
  }
  // Keep `length`, which some frameworks read, and `name`, which stack traces show.
  return Object.defineProperties(wrapped, { name: { value: fn.name }, length: { value: fn.length } })
}

const kindOf = (value: unknown): unknown => Object(value)[Symbol.toStringTag]

/** A function that gives `first` once, and after that the results of `call`. */
const startingWith = (first: unknown, call: () => unknown): (() => unknown) => {
  let unused = first
  return () => {
    const result = unused ?? call()
    unused = undefined
    return result
  }
}

const isEffect = (result: unknown): result is Work => Effect.isEffect(result) && !isPromiseLike(result)

/** Wraps a function that returns a Promise or an Effect. Which of the two is known only once a call has returned. */
export const wrap = (fn: Method, policy: Settings): Method => {
  if (kindOf(fn) === "GeneratorFunction")
    throw new TypeError("a generator that is not async cannot wait for a retry; use Retry.wrapSync or Retry.methodSync")
  if (kindOf(fn) === "AsyncGeneratorFunction") {
    checkForGenerator(policy)
    return around(fn, (call) => alsoPromise(retryAsyncGenerator(typed(call), policy)))
  }
  let returnsEffects = false
  let returnsPromises = kindOf(fn) === "AsyncFunction"
  return around(fn, (call) => {
    const startedAt = instant(liveClock)
    const link = encloseCaller()
    // These must be asked before the call.
    if (returnsPromises && (policy.guards.throttle || link.within || policy.repeatWrites === false))
      return retryPromise(call, policy)
    // With no storage, a function that turns out to return a Promise is refused when its run begins.
    if (policy.repeatWrites === false && !returnsEffects && asyncStorageClass()) gatePromises(link)
    const retry = (first: Promise<unknown>, again: () => unknown, signal?: AbortSignal): Promise<unknown> => {
      // A signal that has aborted ends the run before it looks at this call.
      if (link.within) void check.handled(first)
      const enter = (): Promise<unknown> => resume(() => first, again, policy, link, startedAt, { signal })
      return policy.isPlain && !link.within ? first.then(undefined, enter) : enter()
    }
    const unsure = (first: Promise<unknown>, defect: Work): Promise<unknown> =>
      eitherKind(call, defect, (again, signal) => retry(first, again, signal))
    let first: unknown
    try {
      if (writeRuleOf(policy.retryOn)) checkGates(link.gates)
      first = callInside(link, call, undefined)
    } catch (thrown) {
      const defect = Effect.die(thrown)
      return returnsEffects ? retryEffect(defect, policy) : unsure(Promise.reject(thrown), defect)
    }
    if (kindOf(first) === "AsyncGenerator") {
      checkForGenerator(policy)
      return alsoPromise(retryAsyncGenerator(typed(startingWith(first, call)), policy))
    }
    // A value that is both comes from `eitherKind`: the function called another wrapped function, which threw.
    if (isPromiseLike(first) && Effect.isEffect(first)) return unsure(Promise.resolve(first), typed(first))
    returnsPromises = !isEffect(first) && !returnsEffects
    if (!isEffect(first)) return retry(Promise.resolve(first), call)
    returnsEffects = true
    return retryEffect(Effect.suspend(typed<() => Work>(startingWith(first, call))), policy)
  })
}

/**
 * For a function that has only ever thrown, so that we cannot tell whether its caller expects a Promise or an Effect.
 * The result is both. As a Promise, it is a run in which the throw was the first failed attempt. As an Effect, it
 * cancels that run and dies with what was thrown.
 */
const eitherKind = (
  call: () => unknown,
  defect: Work,
  start: (again: () => unknown, signal: AbortSignal) => Promise<unknown>
): Promise<unknown> => {
  const controller = new AbortController()
  const again = (): unknown => {
    const result = call()
    if (isEffect(result)) controller.abort()
    return result
  }
  // Nobody awaits the Promise if it is used as an Effect, so its rejection must be marked as handled. Do that only when
  // it rejects, because an earlier second handler would drop the caller from async stack traces.
  const promise: Promise<unknown> = start(again, controller.signal).catch((error: unknown) => {
    void check.handled(promise)
    throw error
  })
  const evaluate = (): Work => {
    controller.abort()
    return defect
  }
  return Object.assign(promise, Effectable.Prototype({ label: "Retry.wrap", evaluate }))
}

/** `wrap` gives a Promise for any function that returns no Effect, so its generator must also be a Promise of one. */
const alsoPromise = (generator: AsyncGenerator): unknown =>
  Object.assign(Promise.resolve(generator), {
    next: generator.next.bind(generator),
    return: generator.return.bind(generator),
    throw: generator.throw.bind(generator),
    [Symbol.asyncIterator]: () => generator
  })

/** Wraps a blocking function, or a generator function of either kind. */
export const wrapSync = (fn: Method, policy: Settings): Method => {
  const kind = kindOf(fn)
  if (kind !== "GeneratorFunction" && kind !== "AsyncGeneratorFunction") return around(fn, (call) => sync(call, policy))
  checkForGenerator(policy)
  const retry = kind === "GeneratorFunction" ? retryGenerator : retryAsyncGenerator
  return around(fn, (call) => retry(typed(call), policy))
}
