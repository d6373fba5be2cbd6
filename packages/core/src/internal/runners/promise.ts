// The runner for Promises.
import { check } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Attempt, PromiseAttempt, PromiseOptions } from "../../Retry.ts"
import { noGuards, type Settings, settingsOf } from "../policy/settings.ts"
import { firstAttempt, type Outcome, type Task, type Work } from "../engine/seams.ts"
import { thrownBy } from "../monitors/text.ts"
import { executeOrElse } from "./effect.ts"

type Call = (attempt: PromiseAttempt) => unknown

/** The clock of a run that is given no other. */
export const liveClock: Clock = /* @__PURE__ */ Context.get(/* @__PURE__ */ Context.empty(), Clock)

class Abortable implements PromiseAttempt {
  readonly number: number
  readonly elapsed: number
  readonly previous: Attempt["previous"]
  // Made on first use, as it costs more than all the rest of a successful run.
  #controller: AbortController | undefined

  constructor(attempt: Attempt) {
    this.number = attempt.number
    this.elapsed = attempt.elapsed
    this.previous = attempt.previous
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  static abort(attempt: Abortable, reason: unknown): void {
    ;(attempt.#controller ??= new AbortController()).abort(reason)
  }
}

/** Calls a function so that a throw is a rejection. */
const invoke = (fn: Call, attempt: PromiseAttempt): Promise<unknown> => {
  try {
    return Promise.resolve(fn(attempt))
  } catch (error) {
    return Promise.reject(error)
  }
}

/** The task of calling a function. An interrupted attempt has its signal aborted, and is not waited for. */
export const promiseTask = (fn: Call, signal?: AbortSignal, startedAt?: bigint): Task => ({
  signal,
  startedAt,
  call: (attempt) =>
    Effect.callback((resume) => {
      const current = new Abortable(attempt)
      const settle = (outcome: Outcome): void => resume(signal?.aborted ? Effect.interrupt : outcome)
      invoke(fn, current).then(
        (value) => settle(Exit.succeed(value)),
        (error) => settle(Exit.fail(error))
      )
      return Effect.sync(() => Abortable.abort(current, signal?.reason))
    })
})

/** Runs work as a Promise that rejects with exactly what was thrown, or at once with the reason of an abort. */
export const toPromise = (work: Work, signal?: AbortSignal, context = Context.empty()): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const fiber = Effect.runForkWith(context)(work)
    const abort = (): void => {
      reject(signal?.reason)
      fiber.interruptUnsafe()
    }
    if (signal?.aborted) abort()
    else signal?.addEventListener("abort", abort)
    fiber.addObserver((exit) => {
      signal?.removeEventListener("abort", abort)
      if (exit._tag === "Success") resolve(exit.value)
      else reject(thrownBy(exit.cause))
    })
  })

/** Refuses a `context` option that is not a Context. */
export const checkContext = (context: unknown): void => {
  if (context !== undefined && !Context.isContext(context)) check.refuse("context", context, "an Effect Context")
}

/** Refuses bad options of a runner that starts outside Effect. */
export const checkOptions = <B>(
  owner: string,
  options: PromiseOptions<unknown, B, never>,
  known: Array<string>
): void => {
  const { context, orElse, signal } = check.options(owner, options, known)
  if (orElse !== undefined) check.func("orElse", orElse)
  checkContext(context)
  if (signal !== undefined && typeof signal?.aborted !== "boolean") check.refuse("signal", signal, "an AbortSignal")
}

const start = (
  fn: Call,
  policy: Settings,
  options: PromiseOptions<unknown, unknown, never>,
  startedAt?: bigint
): Promise<unknown> => {
  const { context, orElse, signal } = options
  const task = promiseTask(fn, signal, startedAt)
  return toPromise(
    executeOrElse(task, policy, orElse && ((event) => Effect.promise(async () => orElse(event)))),
    signal,
    context
  )
}

/** Retries a function whose first call, begun at `startedAt`, has given `first`. */
export const resume = (
  first: Promise<unknown>,
  startedAt: bigint,
  fn: Call,
  policy: Settings,
  options: PromiseOptions<unknown, unknown, never> = {}
): Promise<unknown> => {
  const enter = (): Promise<unknown> =>
    start((attempt) => (attempt.number > 1 ? fn(attempt) : first), policy, options, startedAt)
  // With no one to judge it, time it or be told of it, a first success needs no engine.
  return policy.guards === noGuards && !policy.monitor && !policy.retryOnResult ? first.then(undefined, enter) : enter()
}

/** Retries a function that returns a Promise. */
export const promise = (
  fn: Call,
  input: unknown,
  options?: PromiseOptions<unknown, unknown, never>
): Promise<unknown> => {
  try {
    const policy = settingsOf(input)
    check.func("what Retry.promise retries", fn)
    if (options !== undefined) checkOptions("Retry.promise", options, ["signal", "orElse", "context"])
    if (options?.signal || options?.context || policy.guards !== noGuards) return start(fn, policy, options ?? {})
    const startedAt = liveClock.monotonicTimeNanosUnsafe()
    return resume(invoke(fn, new Abortable(firstAttempt)), startedAt, fn, policy, options)
  } catch (error) {
    return Promise.reject(error)
  }
}
