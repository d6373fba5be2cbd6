// The runner for blocking code.
import { check, type Work } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isPromiseLike } from "effect/Predicate"
import { MixedScheduler } from "effect/Scheduler"
import type { TestClock } from "effect/testing/TestClock"
import type { Outcome } from "../../Event.ts"
import { callInside, encloseCaller, enclosingOf } from "../engine/enclosing.ts"
import { enclose } from "../engine/link.ts"
import { CurrentSleep } from "../engine/references.ts"
import type { Listener } from "../engine/run.ts"
import { admit, begin, close, pause, startAttempt, take } from "../engine/steps.ts"
import { liveClock } from "../engine/time.ts"
import { warn } from "../monitors/notify.ts"
import { thrownBy } from "../monitors/text.ts"
import type { Attempt } from "../policy/public.ts"
import { type Settings, settingsOf } from "../policy/settings.ts"
import { checkOptions, fallbackOf, type Options } from "./options.ts"

const cannot = (what: string, cause?: unknown): TypeError =>
  new TypeError(`Retry.sync cannot ${what}. Use Retry.promise, or Retry.wrap, instead.`, cause ? { cause } : {})

/**
 * Checks a policy for blocking code, which cannot time out an attempt, hedge it, or wait in a queue.
 */
export const blockingPolicy = (input: unknown): Settings => {
  const policy = settingsOf(input)
  const { attemptTimeout, budget, deadline, hedge, throttle } = policy.guards
  const concurrent = attemptTimeout ?? deadline ?? hedge ?? throttle ?? (budget?.immediate ? undefined : budget)
  if (concurrent) throw cannot(`use a policy that needs concurrency (${concurrent.text})`)
  return policy
}

let cell: Int32Array | undefined

/** Blocks the thread for `millis`. Nothing ever notifies the cell, so `Atomics.wait` always runs to its timeout. */
const block = (millis: number): void => {
  try {
    Atomics.wait((cell ??= new Int32Array(new SharedArrayBuffer(4))), 0, 0, millis)
  } catch (cause) {
    throw cannot("wait on a thread that may not block, such as a browser's main thread", cause)
  }
}

const sleepOn = (clock: Clock & Partial<Pick<TestClock, "adjust">>): ((millis: number) => Effect.Effect<void>) => {
  // Advance a test clock here, because no other code can run while this thread is blocked.
  if (clock !== liveClock) return (millis) => clock.adjust?.(millis) ?? clock.sleep(Duration.millis(millis))
  // Check now that this thread may block, so that the error does not first appear during an outage.
  block(0)
  return (millis) => Effect.sync(() => block(millis))
}

const callOnce = (fn: (attempt: Attempt) => unknown, attempt: Attempt): Outcome => {
  try {
    const result = check.handled(fn(attempt))
    return isPromiseLike(result) ? Exit.die(cannot("retry a function that returns a Promise")) : Exit.succeed(result)
  } catch (error) {
    return Exit.fail(error)
  }
}

/** Lets an asynchronous monitor continue in the background, with a warning. Throwing would lose the run's result. */
const withoutWaiting =
  (listener: Listener): Listener =>
  (event) => {
    const delivery = listener(event)
    if (!delivery) return undefined
    return Effect.flatMap(Effect.forkDetach(delivery, { startImmediately: true }), (fiber) =>
      fiber.pollUnsafe() ? Effect.void : warn(event, "is asynchronous, so Retry.sync did not wait for it")
    )
  }

/**
 * Runs work that never fails, synchronously, and returns whether it finished. It also runs forked fibers, which
 * `TestClock.adjust` needs.
 */
const runNow = (work: Work, context: Context.Context<never>): boolean => {
  const dispatcher = new MixedScheduler("sync").makeDispatcher()
  const fiber = Effect.runForkWith(context)(work, {
    scheduler: { executionMode: "sync", shouldYield: () => false, makeDispatcher: () => dispatcher }
  })
  dispatcher.flush()
  if (fiber.pollUnsafe()) return true
  fiber.interruptUnsafe()
  return false
}

/** Retries a blocking function, under a policy from `blockingPolicy`. Each call is made in the caller's stack. */
export const sync = (fn: (attempt: Attempt) => unknown, policy: Settings, options: Options = {}): unknown => {
  check.func("what Retry.sync retries", fn)
  checkOptions("Retry.sync", options, ["orElse", "context"])
  const { context: own = Context.empty(), orElse } = options
  const link = enclose(enclosingOf(own))
  link.gates = encloseCaller(own).gates
  const given = link.within?.servicesFor(own) ?? own
  const sleep = Context.get(given, CurrentSleep) ?? sleepOn(Context.get(given, Clock))
  const context = Context.add(given, CurrentSleep, sleep)
  const run = begin({}, policy, context, link)
  run.listener &&= withoutWaiting(run.listener)
  const fallback = orElse && fallbackOf(run, orElse)
  const paused = Effect.suspend(() => pause(run))

  const refused = admit(run)
  if (refused) runNow(refused, context)
  while (!run.end) {
    const attempt = startAttempt(run)
    take(run, attempt, callOnce(run.link.gate ? (it) => callInside(run.link, fn, it) : fn, attempt))
    if (!run.end && !runNow(paused, context)) break
  }

  const result = run.end?.result
  const closing = close(run, result ?? Exit.interrupt())
  if (closing) runNow(closing, context)
  if (!result) throw cannot("wait for a beforeRetry, a schedule or a clock that is asynchronous")
  if (fallback?.call) return fallback.call()
  if (result._tag === "Success") return result.value
  throw thrownBy(result.cause)
}
