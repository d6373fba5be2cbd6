// The runner for Promises. An async function drives the engine, so that every call has its caller in its stack trace.
import { check, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Event.ts"
import { callInside, enclose, enclosingOfCaller } from "../engine/enclosing.ts"
import { begin } from "../engine/run.ts"
import type { Beginning, Run, Task } from "../engine/task.ts"
import { instant, liveClock } from "../engine/time.ts"
import { withUnref } from "../guards/alarm.ts"
import { thrownBy } from "../monitors/text.ts"
import type { Hedge } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import { type Settings, settingsOf } from "../policy/settings.ts"
import { Abortable, asCopy, type Call, type Callable, firstCall, startCall } from "./call.ts"
import { checkOptions, fallbackOf, type Options } from "./options.ts"
import { onAbort } from "../guards/signals.ts"

/** Passes the caller's abort on to whatever a run is waiting for. */
class Waiter {
  readonly signal: AbortSignal | undefined
  readonly stop: (() => void) | undefined
  #cancel: ((reason: unknown) => void) | undefined

  constructor(signal: AbortSignal | undefined) {
    this.signal = signal
    this.stop = signal && onAbort(signal, () => this.#cancel?.(signal.reason))
  }

  /** Sets what an abort should cancel, replacing whatever was set before. */
  waitsOn(cancel: ((reason: unknown) => void) | undefined): void {
    this.#cancel = cancel
    if (this.signal?.aborted) cancel?.(this.signal.reason)
  }

  /** Runs work that never fails, in a fiber. An abort interrupts it, and does not wait for it. */
  inFiber(run: Run, build: (resolve: () => void) => Work): Promise<void> {
    return new Promise((resolve) => {
      const fiber = Effect.runForkWith(run.context)(Effect.suspend(() => build(resolve)))
      fiber.addObserver(() => resolve())
      this.waitsOn(() => {
        fiber.interruptUnsafe()
        resolve()
      })
    })
  }

  /** Waits for `result`, but rejects at once if the caller aborts. */
  orAbort(result: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      Promise.resolve(result).then(resolve, reject)
      this.waitsOn(reject)
    })
  }
}

const race = (run: Run, hedge: Hedge, fn: Callable, first: Attempt, call: Call, waiter: Waiter): Promise<void> =>
  waiter.inFiber(run, (resolve) =>
    hedge.race(run, first, (attempt) =>
      asCopy(attempt === first ? call : startCall(fn, attempt, run.enclosing, run.timer), waiter.signal, resolve)
    )
  )

/** Retries a function. Rejects with exactly what it threw, or at once with the signal's reason if the caller aborts. */
export const drive = async (
  fn: Callable,
  task: Task,
  policy: Settings,
  options: Options,
  beginning?: Beginning
): Promise<unknown> => {
  const { context = Context.empty(), orElse, signal } = options
  const fallback = orElse && fallbackOf(orElse)
  const observed = fallback ? { ...task, observe: fallback.observe } : task
  const run = begin(
    observed,
    policy,
    context,
    beginning ?? { enclosing: enclose(enclosingOfCaller(options.context, signal), true) }
  )
  const { hedge } = policy.guards
  const waiter = new Waiter(signal)
  try {
    while (!run.end && !signal?.aborted) {
      const attempt = run.startAttempt()
      // With no signal, timer or hedge, nothing can cancel the call, so it is simply awaited.
      const call = signal || run.timer || hedge ? startCall(fn, attempt, run.enclosing, run.timer) : undefined
      if (call && hedge) await race(run, hedge, fn, attempt, call, waiter)
      else {
        let outcome: Outcome
        waiter.waitsOn(call?.cancel)
        try {
          outcome = Exit.succeed(
            await (call ? call.result : callInside(run.enclosing, fn, new Abortable(attempt, run.enclosing)))
          )
        } catch (error) {
          outcome = Exit.fail(error)
        }
        waiter.waitsOn(undefined)
        call?.disarm?.()
        if (!signal?.aborted) run.take(attempt, outcome)
      }
      if (!run.end && !signal?.aborted) await waiter.inFiber(run, () => run.pause())
    }

    const result = run.end?.result
    const closing = run.close(result ?? Exit.interrupt())
    if (closing) await waiter.inFiber(run, () => Effect.uninterruptible(closing))
    if (!result) throw signal?.reason
    if (fallback?.call) return await waiter.orAbort(fallback.call())
    if (result._tag === "Success") return result.value
    throw thrownBy(result.cause)
  } finally {
    waiter.stop?.()
  }
}

const none: Options = {}

/** Captures the start time and the enclosing run. Call it just before the first call. */
export const beginningNow = (): Beginning => ({
  startedAt: instant(liveClock),
  enclosing: enclose(enclosingOfCaller(), true)
})

/** Retries a function whose first call has already been made, and returned `first`. */
export const resume = (
  first: Promise<unknown>,
  beginning: Beginning,
  fn: Callable,
  policy: Settings,
  options = none
): Promise<unknown> => {
  const enter = (): Promise<unknown> =>
    drive((attempt) => (attempt.number > 1 ? fn(attempt) : first), {}, policy, options, beginning)
  return policy.isPlain ? first.then(undefined, enter) : enter()
}

/** Makes the first call, and begins the run only if it fails. A success then costs little more than the call itself. */
const beginLater = (
  fn: Callable,
  policy: Settings,
  orElse: Options["orElse"],
  signal: AbortSignal | undefined
): Promise<unknown> => {
  const startedAt = instant(liveClock)
  const enclosing = enclose(enclosingOfCaller(undefined, signal), true)
  return firstCall(fn, signal, enclosing, (error) => {
    const call: Callable = (attempt) => (attempt.number > 1 ? fn(attempt) : Promise.reject(error))
    return drive(call, {}, policy, { orElse, signal }, { enclosing, startedAt })
  })
}

const known = ["signal", "orElse", "context", "unref"]

/** Retries a function that returns a Promise. */
export const promise = (fn: Callable, input: unknown, options: Options = none): Promise<unknown> => {
  try {
    const policy = settingsOf(input)
    check.func("what Retry.promise retries", fn)
    if (options !== none) checkOptions("Retry.promise", options, known)
    if (options.unref)
      return drive(fn, {}, policy, { ...options, context: withUnref(options.context ?? Context.empty()) })
    const { context, orElse, signal } = options
    if (context || signal?.aborted || !policy.isPlain) return drive(fn, {}, policy, options)
    return beginLater(fn, policy, orElse, signal)
  } catch (error) {
    return Promise.reject(error)
  }
}
