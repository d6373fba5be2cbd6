// The runner for Promises. An async function drives the engine, so that every call has its caller in its stack trace.
import { check, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Outcome } from "../../Event.ts"
import { callInside, encloseCaller } from "../engine/enclosing.ts"
import type { Link } from "../engine/link.ts"
import type { Run } from "../engine/run.ts"
import { admit, begin, close, pause, startAttempt, take } from "../engine/steps.ts"
import { type Instant, instant, liveClock } from "../engine/time.ts"
import { withUnref } from "../guards/alarm.ts"
import { thrownBy } from "../monitors/text.ts"
import type { Hedge } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import { type Settings, settingsOf, TypeId } from "../policy/settings.ts"
import type { Within } from "../policy/within.ts"
import { withGates } from "../writes/gate.ts"
import { Abortable, asCopy, type Call, type Callable, firstCall, startCall } from "./call.ts"
import { checkOptions, fallbackOf, type Options } from "./options.ts"
import { onAbort } from "../guards/signals.ts"

/** Passes the caller's abort on to whatever a run is waiting for. */
class Waiter {
  readonly signal: AbortSignal | undefined
  readonly stop: () => void
  #cancel: ((reason: unknown) => void) | undefined

  constructor(own: AbortSignal | undefined, within: Within | null | undefined) {
    const both = within?.signals.length ? new AbortController() : undefined
    const signal = (this.signal = both?.signal ?? own)
    const abort = (reason: unknown): void => {
      both?.abort(reason)
      this.#cancel?.(signal?.reason)
    }
    if (both && own?.aborted) abort(own.reason)
    const stopOwn = own && onAbort(own, () => abort(own.reason))
    const stopOuter = both && within?.onAbort(abort)
    this.stop = () => {
      stopOwn?.()
      stopOuter?.()
    }
  }

  /** Sets what an abort should cancel, replacing whatever was set before. */
  waitsOn(cancel: ((reason: unknown) => void) | undefined): void {
    this.#cancel = cancel
    if (this.signal?.aborted) cancel?.(this.signal.reason)
  }

  /** Runs work that never fails, in a fiber. An abort interrupts it, and does not wait for it. */
  inFiber(run: Run, build: (resolve: () => void) => Work): Promise<void> {
    return new Promise((resolve) => {
      // The policy's callbacks may write too.
      const context = run.link.gates ? withGates(run.context, run.link.gates) : run.context
      const fiber = Effect.runForkWith(context)(Effect.suspend(() => build(resolve)))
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
      asCopy(attempt === first ? call : startCall(fn, attempt, run.link, run.timer), waiter.signal, resolve)
    )
  )

/** Retries a function. Rejects with exactly what it threw, or at once with the signal's reason if the caller aborts. */
export const drive = async (run: Run, fn: Callable, options: Options, hasBegun = false): Promise<unknown> => {
  const { orElse } = options
  const waiter = new Waiter(options.signal, run.link.within)
  const { signal } = waiter
  const fallback = orElse && fallbackOf(run, orElse)
  const { hedge } = run.policy.guards
  try {
    const queued = hasBegun ? undefined : admit(run)
    if (queued) await waiter.inFiber(run, () => queued)
    while (!run.end && !signal?.aborted) {
      const attempt = startAttempt(run)
      // With no signal, timer or hedge, nothing can cancel the call, so it is simply awaited.
      const call = signal || run.timer || hedge ? startCall(fn, attempt, run.link, run.timer) : undefined
      if (call && hedge) await race(run, hedge, fn, attempt, call, waiter)
      else {
        let outcome: Outcome
        waiter.waitsOn(call?.cancel)
        try {
          outcome = Exit.succeed(
            await (call ? call.result : callInside(run.link, fn, new Abortable(attempt, run.link)))
          )
        } catch (error) {
          outcome = Exit.fail(error)
        }
        waiter.waitsOn(undefined)
        call?.disarm?.()
        if (!signal?.aborted) take(run, attempt, outcome)
      }
      if (!run.end && !signal?.aborted) await waiter.inFiber(run, () => pause(run))
    }

    const result = run.end?.result
    const closing = close(run, result ?? Exit.interrupt())
    if (closing) await waiter.inFiber(run, () => Effect.uninterruptible(closing))
    if (!result) throw signal?.reason
    if (fallback?.call) return await waiter.orAbort(fallback.call())
    if (result._tag === "Success") return result.value
    throw thrownBy(result.cause)
  } finally {
    // An enclosing gate may have refused the run's write.
    if (!run.end) void close(run, Exit.interrupt())
    waiter.stop()
  }
}

const none: Options = {}

/** Retries a function whose first call began at `startedAt` inside `link`. `first` gives that call's result. */
export const resume = (
  first: () => Promise<unknown>,
  fn: Callable,
  policy: Settings,
  link: Link,
  startedAt: Instant,
  options: Options
): Promise<unknown> =>
  drive(begin({}, policy, Context.empty(), link, startedAt), (it) => (it.number > 1 ? fn(it) : first()), options, true)

/** Makes the first call, and begins the run only if it fails. A success then costs little more than the call itself. */
const beginLater = (fn: Callable, policy: Settings, link: Link, { orElse, signal }: Options): Promise<unknown> => {
  const startedAt = instant(liveClock)
  return firstCall(fn, signal, link, (error) =>
    resume(() => Promise.reject(error), fn, policy, link, startedAt, { orElse, signal })
  )
}

const known = ["signal", "orElse", "context", "unref"]

/** Retries a function that returns a Promise. Each function on the way to `fn` takes one of the ten lines of a stack. */
export const promise = (fn: Callable, input: unknown, options: Options = none): Promise<unknown> => {
  try {
    const policy = settingsOf(input)
    check.func("what Retry.promise retries", fn)
    if (options !== none) checkOptions("Retry.promise", options, known)
    const { context, signal, unref } = options
    const link = encloseCaller(context, signal)
    const isPlain = policy.isPlain && !link.within && !context && !unref && !signal?.aborted
    if (isPlain) return beginLater(fn, policy, link, options)
    const given = context ?? Context.empty()
    return drive(begin({}, policy, unref ? withUnref(given) : given, link), fn, options)
  } catch (error) {
    return Promise.reject(error)
  }
}

/** The same, for settings that have been checked already. */
export const retryPromise = (fn: Callable, policy: Settings): Promise<unknown> =>
  promise(fn, { ...policy, guards: policy.guards, isPlain: policy.isPlain, [TypeId]: true })
