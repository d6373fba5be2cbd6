// How a run tells the runs around it what they cannot see for themselves, such as that a COMMIT is in flight.
//
// Each run puts an `Enclosing` in the Effect context of its attempts. Code inside follows the chain of them outward.
import { markMaybeApplied, unmarkMaybeApplied, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Enclosing, Write } from "../policy/guards.ts"
import { CurrentAttempt, withService } from "./references.ts"

let made = 0

/** Makes the record for a run that begins inside `outer`. */
export const enclose = (outer: Enclosing | undefined, isPromise = false): Enclosing => ({
  outer,
  order: ++made,
  requestTime: outer?.requestTime,
  isPromise,
  writes: undefined,
  cutWrite: 0
})

/** The Promise runner whose function is on the stack. A Promise has no context, so this and its signal stand in for one. */
let calling: Enclosing | undefined

const bySignal = /* @__PURE__ */ new WeakMap<AbortSignal, Enclosing>()

/** Calls a function so that a run which it starts before its first `await` finds `enclosing`. */
export const callInside = <I, A>(enclosing: Enclosing | undefined, fn: (input: I) => A, input: I): A => {
  const before = calling
  calling = enclosing ?? before
  try {
    return fn(input)
  } finally {
    calling = before
  }
}

/** Lets a run that is given this signal find `enclosing`. */
export const linkSignal = (signal: AbortSignal, enclosing: Enclosing): void => void bySignal.set(signal, enclosing)

const innermost = (a: Enclosing | undefined, b: Enclosing | undefined): Enclosing | undefined =>
  a && b && a.order < b.order ? b : (a ?? b)

/** The nearest run around an Effect that has this context. */
export const enclosingOf = (context: Context.Context<never>): Enclosing | undefined =>
  innermost(Context.get(context, CurrentAttempt).enclosing, calling)

/** The nearest run around what a fiber is running. */
export const enclosingOfFiber = (fiber: Fiber.Fiber<unknown, unknown> | undefined): Enclosing | undefined =>
  innermost(fiber?.getRef(CurrentAttempt).enclosing, calling)

/** The nearest run around the caller of a Promise runner. Its `context` option is often older than that run. */
export const enclosingOfCaller = (context?: Context.Context<never>, signal?: AbortSignal): Enclosing | undefined => {
  const nearest = innermost(enclosingOfFiber(Fiber.getCurrent()), signal && bySignal.get(signal))
  return context ? innermost(nearest, enclosingOf(context)) : nearest
}

/** Frees the runs in an effect from the time of the server's request around it. They still report to the runs around them. */
export const withoutRequestTime = (effect: Work): Work =>
  Effect.withFiber((fiber) => {
    const outer = enclosingOfFiber(fiber)
    if (!outer?.requestTime) return effect
    const enclosing = { ...enclose(outer), requestTime: undefined }
    return withService(effect, CurrentAttempt, { ...fiber.getRef(CurrentAttempt), enclosing })
  })

/** An `Enclosing`, and all those around it. */
export const outward = (nearest: Enclosing | undefined): Array<Enclosing> => {
  const chain: Array<Enclosing> = []
  for (let enclosing = nearest; enclosing; enclosing = enclosing.outer) chain.push(enclosing)
  return chain
}

/** Says that retries have been spent on a failure, so that more of them further out would only multiply the load. */
export const noteGiveUp = (nearest: Enclosing | undefined): void => {
  for (let enclosing = nearest; enclosing; enclosing = enclosing.outer) enclosing.onGiveUp?.()
}

/** What the code that makes a write reports of it. */
export interface WriteReport {
  /** The write is going out, and may take effect. */
  send(): void
  /** The same, for a COMMIT. It cannot be called back, so an enclosing timeout waits for its answer. */
  commit(): void
  /** The write is known to have had no effect, or its caller has its outcome. An interrupted caller never gets that. */
  end(wasInterrupted: boolean): void
}

/** Cleanup after a cut write may make a write or two of its own. Work that has made this many is a loop that has moved on. */
const WRITES_TO_MOVE_ON = 3

/** Tells a run, and those around it, that a write was cut short when it may have taken effect. */
export const noteCutWrite = (nearest: Enclosing | undefined): void => {
  for (const enclosing of outward(nearest)) enclosing.cutWrite = WRITES_TO_MOVE_ON
}

/** Whether a timeout in this attempt may have come during a write. */
export const hasCutWrite = ({ cutWrite, writes }: Enclosing): boolean =>
  cutWrite > 0 || (writes !== undefined && [...writes].some((write) => write.outlivesAttempt))

/** Tells the enclosing runs of a write that must not be repeated. */
export const startWrite = (nearest: Enclosing | undefined, outlivesAttempt = false): WriteReport => {
  const chain = outward(nearest)
  const write: Write = {
    state: "open",
    outlivesAttempt: outlivesAttempt || chain.some((run) => run.isPromise),
    onEnd: []
  }
  for (const enclosing of chain) (enclosing.writes ??= new Set()).add(write)
  return {
    send: () => void (write.state = "sent"),
    commit: () => void (write.state = "committing"),
    end: (wasInterrupted) => {
      for (const enclosing of chain.splice(0)) {
        enclosing.writes?.delete(write)
        if (write.state === "open") continue
        enclosing.cutWrite = wasInterrupted ? WRITES_TO_MOVE_ON : Math.max(0, enclosing.cutWrite - 1)
      }
      for (const callback of write.onEnd.splice(0)) callback()
    }
  }
}

/** For each marked error, how many runs had begun by then. */
const markedAt = /* @__PURE__ */ new WeakMap<object, number>()

/** Marks the error or the response of a write that may have been applied, so that the runs around it do not retry it. */
export const markDoubtful = (value: unknown): void => {
  markMaybeApplied(value)
  if (typeof value === "object" && value !== null) markedAt.set(value, made)
}

/** A program may throw one error object again and again. A mark from before a run began is not about that run's work. */
export const dropOldMark = (error: unknown, { order }: Enclosing): void => {
  if (typeof error !== "object" || error === null || (markedAt.get(error) ?? order) >= order) return
  markedAt.delete(error)
  unmarkMaybeApplied(error)
}
