// One call of a function that returns a Promise.
//
// V8 finds the callers of an async function by following each Promise to its one reaction, through `await`, `then`, and a
// bare `resolve`. So that errors keep their callers, no Promise here gets a second reaction, and no `resolve` is wrapped.
import type { Work } from "@reprise/schedules/internal"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Event.ts"
import { callInside, linkSignal } from "../engine/enclosing.ts"
import { firstAttempt } from "../engine/references.ts"
import type { Enclosing, Timer } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import type { PromiseAttempt } from "./public.ts"
import { onAbort } from "../guards/signals.ts"

/** What is retried. */
export type Callable = (attempt: Abortable) => unknown

/** What the function is told of its attempt. */
export class Abortable implements PromiseAttempt {
  readonly number: number
  readonly elapsed: number
  readonly previous: Attempt["previous"]
  // Made on first use, as it costs more than all the rest of a successful run.
  #controller: AbortController | undefined

  readonly #enclosing: Enclosing | undefined

  constructor(attempt: Attempt, enclosing?: Enclosing) {
    this.#enclosing = enclosing
    this.number = attempt.number
    this.elapsed = attempt.elapsed
    this.previous = attempt.previous
  }

  get signal(): AbortSignal {
    const { signal } = (this.#controller ??= new AbortController())
    if (this.#enclosing) linkSignal(signal, this.#enclosing)
    return signal
  }

  static abort(attempt: Abortable, reason: unknown): void {
    attempt.#controller ??= new AbortController()
    attempt.#controller.abort(reason)
  }
}

/** Calls a function so that a throw is a rejection. */
const invoke = (fn: Callable, attempt: Abortable, enclosing?: Enclosing): Promise<unknown> => {
  try {
    return Promise.resolve(enclosing ? callInside(enclosing, fn, attempt) : fn(attempt))
  } catch (error) {
    return Promise.reject(error)
  }
}

/** A call that can be cut short. */
export interface Call {
  /** Settles as the function's Promise does, or rejects when the call is cut short. */
  readonly result: Promise<unknown>
  /** Aborts the attempt's signal with a reason, and does not wait for the function. */
  readonly cancel: (reason: unknown) => void
  /** Cancels the timer. It must be called once `result` has settled. */
  readonly disarm: (() => void) | undefined
}

/** Calls a function under a run's timer. */
export const startCall = (fn: Callable, attempt: Attempt, enclosing?: Enclosing, timer?: Timer): Call => {
  const abortable = new Abortable(attempt, enclosing)
  const own = invoke(fn, abortable, enclosing)
  let fail: (error: unknown) => void
  const result = new Promise((resolve, reject) => {
    own.then(resolve, reject)
    fail = reject
  })
  const cut = (error: unknown, reason: unknown): void => {
    fail(error)
    Abortable.abort(abortable, reason)
  }
  return { result, cancel: (reason) => cut(reason, reason), disarm: timer?.arm((error) => cut(error, undefined)) }
}

/** Makes a first call, which the caller's signal can cut short. */
export const firstCall = (fn: Callable, signal: AbortSignal | undefined, enclosing?: Enclosing): Promise<unknown> => {
  if (!signal) return invoke(fn, new Abortable(firstAttempt, enclosing), enclosing)
  const { cancel, result } = startCall(fn, firstAttempt, enclosing)
  // The function itself may have aborted it.
  if (signal.aborted) cancel(signal.reason)
  const stop = onAbort(signal, () => cancel(signal.reason))
  return result.then(
    (value) => {
      stop()
      // An abort that came a moment after the result has aborted its signal too.
      if (signal.aborted) throw signal.reason
      return value
    },
    (error: unknown) => {
      stop()
      throw error
    }
  )
}

/** A call as a hedged copy. `resolve` is that of the Promise which the run awaits; it is never called from here. */
export const asCopy = (call: Call, signal: AbortSignal | undefined, resolve: () => void): Work<Outcome> => {
  const outcome = Deferred.makeUnsafe<Outcome>()
  let isSettled = false
  const settle = (exit: Outcome): Promise<never> => {
    isSettled = true
    call.disarm?.()
    Deferred.doneUnsafe(outcome, Exit.succeed(exit))
    return new Promise(() => {})
  }
  // The last link only shows V8 who is waiting.
  void call.result
    .then(
      (value) => settle(Exit.succeed(value)),
      (error) => settle(Exit.fail(error))
    )
    .then(resolve)
  return Effect.onInterrupt(Deferred.await(outcome), () =>
    Effect.sync(() => {
      call.disarm?.()
      if (!isSettled) call.cancel(signal?.reason)
    })
  )
}
