// The runner for blocking code.
import { check } from "@reprise/schedules/internal"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isPromiseLike } from "effect/Predicate"
import { MixedScheduler } from "effect/Scheduler"
import type { TestClock } from "effect/testing/TestClock"
import type { Attempt, SyncOptions } from "../../Retry.ts"
import { warn } from "../monitors/notify.ts"
import { type Settings, settingsOf } from "../policy/settings.ts"
import { CurrentSleep, type Outcome, type Task, type Work } from "../engine/seams.ts"
import { thrownBy } from "../monitors/text.ts"
import { executeOrElse } from "./effect.ts"
import { checkOptions, liveClock } from "./promise.ts"

const cannot = (what: string, cause?: unknown): TypeError =>
  new TypeError(`Retry.sync cannot ${what}. Use Retry.promise, or Retry.wrap, instead.`, cause ? { cause } : {})

/** The policy for blocking code, which has no second fiber to time an attempt, race it or ask a server. */
export const blockingPolicy = (input: unknown): Settings => {
  const policy = settingsOf(input)
  const { attemptTimeout, budget, deadline, hedge } = policy.guards
  const concurrent = attemptTimeout ?? deadline ?? hedge ?? (budget?.local ? undefined : budget)
  if (concurrent) throw cannot(`use a policy that needs concurrency (${concurrent.text})`)
  return policy
}

let cell: Int32Array | undefined

/** Sleeps the thread: nothing ever wakes the cell. */
const block = (millis: number): void => {
  try {
    Atomics.wait((cell ??= new Int32Array(new SharedArrayBuffer(4))), 0, 0, millis)
  } catch (cause) {
    throw cannot("wait on a thread that may not block, such as a browser's main thread", cause)
  }
}

const sleepOn = (clock: Clock & Partial<Pick<TestClock, "adjust">>): ((millis: number) => Effect.Effect<void>) => {
  // No one else can move a test clock while the thread is ours.
  if (clock !== liveClock) return (millis) => clock.adjust?.(millis) ?? clock.sleep(Duration.millis(millis))
  // Find out now, not in the first outage.
  block(0)
  return (millis) => Effect.sync(() => block(millis))
}

const callOnce = (fn: (attempt: Attempt) => unknown, attempt: Attempt): Outcome => {
  try {
    const result = fn(attempt)
    if (!isPromiseLike(result)) return Exit.succeed(result)
    result.then(undefined, () => {})
    return Exit.die(cannot("retry a function that returns a Promise"))
  } catch (error) {
    return Exit.fail(error)
  }
}

/** An asynchronous monitor goes on alone, since refusing it would lose the run's result. */
const relay: Task["relay"] = (event, tell) => {
  const told = tell(event)
  return (
    told &&
    Effect.flatMap(Effect.forkDetach(told, { startImmediately: true }), (fiber) =>
      fiber.pollUnsafe() ? Effect.void : warn(event, "is asynchronous, so Retry.sync did not wait for it")
    )
  )
}

/** Like `Effect.runSync`, but it also drives forked fibers, which `TestClock.adjust` needs. */
const runNow = (work: Work, context: Context.Context<never>): unknown => {
  const dispatcher = new MixedScheduler("sync").makeDispatcher()
  const fiber = Effect.runForkWith(context)(work, {
    scheduler: { executionMode: "sync", shouldYield: () => false, makeDispatcher: () => dispatcher }
  })
  dispatcher.flush()
  const exit = fiber.pollUnsafe()
  if (exit?._tag === "Success") return exit.value
  if (exit) throw thrownBy(exit.cause)
  fiber.interruptUnsafe()
  throw cannot("wait for a schedule or a clock that is asynchronous")
}

/** Retries a blocking function, under a policy from `blockingPolicy`. */
export const sync = (
  fn: (attempt: Attempt) => unknown,
  policy: Settings,
  options: SyncOptions<unknown, unknown, never> = {}
): unknown => {
  check.func("what Retry.sync retries", fn)
  checkOptions("Retry.sync", options, ["orElse", "context"])
  const { context = Context.empty(), orElse } = options
  const sleep = Context.get(context, CurrentSleep) ?? sleepOn(Context.get(context, Clock))
  const task: Task = { call: (attempt) => Effect.suspend(() => callOnce(fn, attempt)), relay }
  const work = executeOrElse(task, policy, orElse && ((event) => Effect.sync(() => orElse(event))))
  return runNow(work, Context.add(context, CurrentSleep, sleep))
}
