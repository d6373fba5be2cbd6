// Lets a nested run report to the runs around it, for example that a COMMIT is in flight.
//
// Each run puts an `Enclosing` record in the Effect context of its attempts. Each record links to that of the next run
// out, so code inside an attempt can reach every run around it.
import { markMaybeApplied, unmarkMaybeApplied, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Enclosing, Write } from "../policy/guards.ts"
import { CurrentAttempt, withService } from "./references.ts"

let runsBegun = 0

/** Makes the record for a run that begins inside `outer`. */
export const enclose = (outer: Enclosing | undefined, isPromise = false): Enclosing => ({
  outer,
  order: ++runsBegun,
  requestTime: outer?.requestTime,
  isPromise,
  writes: undefined,
  cutWrite: 0
})

/**
 * The run whose Promise function is on the call stack now. A Promise has no Effect context, so a nested run finds the
 * run around it through this variable, or through the attempt's signal (`linkSignal`).
 */
let calling: Enclosing | undefined

/** A property of an attempt's own signal. A WeakMap with an entry for every attempt made each look-up slow. */
const EnclosingKey = /* @__PURE__ */ Symbol("@reprise/enclosing")

type LinkedSignal = AbortSignal & { [EnclosingKey]?: Enclosing }

/** Calls a function so that a run which it starts before its first `await` finds `enclosing`. */
export const callInside = <I, A>(enclosing: Enclosing, fn: (input: I) => A, input: I): A => {
  const before = calling
  calling = enclosing
  try {
    return fn(input)
  } finally {
    calling = before
  }
}

/** Lets a run that is given this signal find `enclosing`. */
export const linkSignal = (signal: LinkedSignal, enclosing: Enclosing): void => {
  signal[EnclosingKey] = enclosing
}

const innermost = (a: Enclosing | undefined, b: Enclosing | undefined): Enclosing | undefined =>
  a && b && a.order < b.order ? b : (a ?? b)

/** The innermost run around an Effect that has this context. */
export const enclosingOf = (context: Context.Context<never>): Enclosing | undefined =>
  innermost(Context.get(context, CurrentAttempt).enclosing, calling)

/** The innermost run around the code that a fiber is running. */
export const enclosingOfFiber = (fiber: Fiber.Fiber<unknown, unknown> | undefined): Enclosing | undefined =>
  innermost(fiber?.getRef(CurrentAttempt).enclosing, calling)

/**
 * The innermost run around the caller of a Promise runner. The `context` option alone is not enough, because it was
 * often captured before that run began.
 */
export const enclosingOfCaller = (context?: Context.Context<never>, signal?: LinkedSignal): Enclosing | undefined => {
  const nearest = innermost(enclosingOfFiber(Fiber.getCurrent()), signal?.[EnclosingKey])
  return context ? innermost(nearest, enclosingOf(context)) : nearest
}

/**
 * Exempts the runs in an effect from the deadline of the incoming request (`requestTime`). They still report to the
 * runs around them.
 */
export const withoutRequestTime = (effect: Work): Work =>
  Effect.withFiber((fiber) => {
    const outer = enclosingOfFiber(fiber)
    if (!outer?.requestTime) return effect
    const enclosing = { ...enclose(outer), requestTime: undefined }
    return withService(effect, CurrentAttempt, { ...fiber.getRef(CurrentAttempt), enclosing })
  })

/** Lists an `Enclosing` and all those around it, innermost first. */
export const outward = (nearest: Enclosing | undefined): Array<Enclosing> => {
  const chain: Array<Enclosing> = []
  for (let enclosing = nearest; enclosing; enclosing = enclosing.outer) chain.push(enclosing)
  return chain
}

/** Tells the enclosing runs that a nested run has given up, so retrying further out would only multiply the load. */
export const noteGiveUp = (nearest: Enclosing | undefined): void => {
  for (const enclosing of outward(nearest)) enclosing.onGiveUp?.()
}

/** Reports the progress of one write to the enclosing runs. */
export interface WriteReport {
  /** The write is being sent, so from now on it may take effect. */
  send(): void
  /** Like `send`, for a COMMIT. A COMMIT cannot be cancelled, so an enclosing timeout waits for its answer. */
  commit(): void
  /**
   * The write is over: it is known to have had no effect, or its caller has the outcome. Pass `true` if the caller was
   * interrupted, and so never learned the outcome.
   */
  end(wasInterrupted: boolean): void
}

/**
 * How many writes must finish after an interrupted write before that one is forgotten. Cleanup may make a write or two
 * of its own, but work that has made three is taken to be a loop that has moved on.
 */
const WRITES_TO_MOVE_ON = 3

/** Tells a run, and those around it, that a write was interrupted and may have taken effect. */
export const noteCutWrite = (nearest: Enclosing | undefined): void => {
  for (const enclosing of outward(nearest)) enclosing.cutWrite = WRITES_TO_MOVE_ON
}

/** Whether a timeout in this attempt may have come during a write. */
export const hasCutWrite = ({ cutWrite, writes }: Enclosing): boolean =>
  cutWrite > 0 || (writes !== undefined && [...writes].some((write) => write.outlivesAttempt))

/** Registers a write that must not be repeated with every enclosing run. */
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

/**
 * For each marked error, how many runs had begun when it was marked. `dropOldMark` compares this with a run's `order`.
 */
const markedAt = /* @__PURE__ */ new WeakMap<object, number>()

/** Marks the error or the response of a write that may have been applied, so that the runs around it do not retry it. */
export const markDoubtful = (value: unknown, outer?: Enclosing): void => {
  markMaybeApplied(value)
  if (typeof value === "object" && value !== null) markedAt.set(value, runsBegun)
  // A string cannot carry a mark, so the enclosing runs remember it.
  else for (const enclosing of outward(outer)) enclosing.doubtful = value
}

/**
 * Removes a "may have been applied" mark that was set before this run and those around it began. A program may throw the same error object
 * many times, and an old mark says nothing about this run's work.
 */
export const dropOldMark = (error: unknown, enclosing: Enclosing): void => {
  if (typeof error !== "object" || error === null) return
  const marked = markedAt.get(error)
  if (marked === undefined || outward(enclosing).some(({ order }) => order <= marked)) return
  markedAt.delete(error)
  unmarkMaybeApplied(error)
}
