// Finds the run around a new run.
//
// An Effect finds it in its context. A Promise has no context, so it finds it through the attempt's signal, through the
// call stack before its first `await`, or through `AsyncLocalStorage` if that has been turned on.
import { shared } from "@reprise/schedules/internal"
import type { Context } from "effect/Context"
import * as Fiber from "effect/Fiber"
import { Gate, gatesIn, joinGates } from "../writes/gate.ts"
import { linkOf } from "./attemptContext.ts"
import { enclose, gatesInside, innermost, type Link, outward, stack, type Storage } from "./link.ts"

type Services = Context<never>

/** The runtime's `AsyncLocalStorage`, if it has one. It is not imported, so that a bundle for browsers still builds. */
export const asyncStorageClass = (): (new () => Storage) | undefined =>
  Object(globalThis).process?.getBuiltinModule?.("node:async_hooks")?.AsyncLocalStorage

/** Turns on `AsyncLocalStorage`. Only those who ask get it, because on Node 22 it slows down every `await`. */
export const useAsyncStorage = (asker: string): void => {
  const Storage = asyncStorageClass()
  if (!Storage) throw new TypeError(`${asker} needs AsyncLocalStorage, which this runtime does not have`)
  stack.storage ??= new Storage()
}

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
