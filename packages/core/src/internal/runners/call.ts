// Makes one call of a function that returns a Promise, in a way that can be cancelled.
//
// V8 builds an async stack trace by following each Promise to its single handler, through `await`, `then` or a bare
// `resolve`. To keep the caller in an error's stack, never give a Promise here a second handler, or wrap a `resolve`.
import type { Work } from "@reprise/schedules/internal"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Event.ts"
import { callInside, type LinkedSignal, LinkKey } from "../engine/enclosing.ts"
import { firstAttempt } from "../engine/attemptContext.ts"
import { type Link, unlink } from "../engine/link.ts"
import type { Timer } from "../policy/timer.ts"
import type { Attempt } from "../policy/public.ts"
import type { PromiseAttempt } from "./public.ts"
import { onAbort } from "../guards/signals.ts"

/** The function that is retried. */
export type Callable = (attempt: Abortable) => unknown

/** The attempt object that the function receives, with its abort signal. */
export class Abortable implements PromiseAttempt {
  readonly number: number
  readonly elapsed: number
  readonly previous: Attempt["previous"]
  // Created on first use, because an AbortController costs more than all the rest of a successful run.
  #controller: AbortController | undefined

  readonly #link: Link

  constructor(attempt: Attempt, link: Link) {
    this.#link = link
    this.number = attempt.number
    this.elapsed = attempt.elapsed
    this.previous = attempt.previous
  }

  get signal(): AbortSignal {
    const signal: LinkedSignal = (this.#controller ??= new AbortController()).signal
    signal[LinkKey] = this.#link
    return signal
  }

  static abort(attempt: Abortable, reason: unknown): void {
    attempt.#controller ??= new AbortController()
    attempt.#controller.abort(reason)
  }
}

/** Calls the function, and turns a synchronous throw into a rejection. */
const invoke = (fn: Callable, attempt: Abortable, link: Link): Promise<unknown> => {
  try {
    return Promise.resolve(callInside(link, fn, attempt))
  } catch (error) {
    return Promise.reject(error)
  }
}

/** A call in progress that can be cancelled. */
export interface Call {
  /** Settles as the function's Promise does, or rejects when the call is cancelled or times out. */
  readonly result: Promise<unknown>
  /** Aborts the attempt's signal with a reason, and does not wait for the function. */
  readonly cancel: (reason: unknown) => void
  /** Cancels the timer. It must be called once `result` has settled. */
  readonly disarm: (() => void) | undefined
}

/** Calls a function under a run's timer. */
export const startCall = (fn: Callable, attempt: Attempt, link: Link, timer?: Timer): Call => {
  const abortable = new Abortable(attempt, link)
  const own = invoke(fn, abortable, link)
  let fail: (error: unknown) => void
  const result = new Promise((resolve, reject) => {
    own.then(resolve, reject)
    fail = reject
  })
  const cut = (error: unknown, reason: unknown): void => {
    if (link.gate) link.gate.state = "abandoned"
    fail(error)
    Abortable.abort(abortable, reason)
  }
  return { result, cancel: (reason) => cut(reason, reason), disarm: timer?.arm((error) => cut(error, undefined)) }
}

/** A run that succeeds at once is never closed, so it lets go of the runs around it here. */
const succeed = (link: Link, value: unknown): unknown => {
  unlink(link)
  return value
}

/** Makes the first call, which the caller's signal can cancel. If it fails, the result is that of `onFailure`. */
export const firstCall = (
  fn: Callable,
  signal: AbortSignal | undefined,
  link: Link,
  onFailure: (error: unknown) => Promise<unknown>
): Promise<unknown> => {
  if (signal) return cancellableCall(fn, signal, link, onFailure)
  const result = invoke(fn, new Abortable(firstAttempt, link), link)
  return result.then(link.outer && succeed.bind(undefined, link), onFailure)
}

// A function of its own, so that a call with no signal does not pay for these closures.
const cancellableCall = (
  fn: Callable,
  signal: AbortSignal,
  link: Link,
  onFailure: (error: unknown) => Promise<unknown>
): Promise<unknown> => {
  const { cancel, result } = startCall(fn, firstAttempt, link)
  // The function may have aborted the signal before it returned.
  if (signal.aborted) cancel(signal.reason)
  const stop = onAbort(signal, () => cancel(signal.reason))
  return result.then(
    (value) => {
      stop()
      // An abort just after the result has also aborted the attempt's signal, so the value may be unusable.
      return signal.aborted ? onFailure(signal.reason) : succeed(link, value)
    },
    (error: unknown) => {
      stop()
      return onFailure(error)
    }
  )
}

/**
 * Turns a call into an Effect for a hedged race. `resolve` belongs to the Promise that the run awaits. It is never
 * called from here, and serves only for stack traces.
 */
export const asCopy = (call: Call, signal: AbortSignal | undefined, resolve: () => void): Work<Outcome> => {
  const outcome = Deferred.makeUnsafe<Outcome>()
  let isSettled = false
  const settle = (exit: Outcome): Promise<never> => {
    isSettled = true
    call.disarm?.()
    Deferred.doneUnsafe(outcome, Exit.succeed(exit))
    return new Promise(() => {})
  }
  // The final `then` never runs. It only shows V8 who is waiting, so that the caller appears in async stack traces.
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
