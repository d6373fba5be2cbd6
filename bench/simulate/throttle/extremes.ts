// Three cases that a throttle must survive: slow calls, one absurd wait, and a quota that never returns.
import { Effect } from "effect"
import { simulate, stopwatch } from "../world.ts"
import { throttled } from "./clients.ts"
import { servers } from "./servers.ts"
import { type Call, Refused } from "./service.ts"

const RUNS = 2000

/** Starts all the runs at once. `answer` is given the number of the call, from 1. */
const batch = (answer: (call: number) => Call) =>
  simulate(
    1,
    Effect.gen(function* () {
      const now = yield* stopwatch
      let calls = 0
      const call = Effect.suspend(() => answer(++calls))
      const run = yield* throttled()({ refusing: call, queueing: call }, servers.plain)
      const outcomes = yield* Effect.replicateEffect(Effect.isSuccess(run), RUNS, { concurrency: RUNS })
      return { failed: outcomes.filter((isSuccess) => !isSuccess).length, calls, seconds: now() / 1000 }
    })
  )

const refuse = (retryAfter?: number): Call => Effect.delay(Effect.fail(new Refused({ status: 429, retryAfter })), 30)

/** Every call takes 30 s, and none is refused. */
export const slowCalls = () => batch(() => Effect.sleep("30 seconds"))

/** One call is told to wait for an hour. */
export const strayHour = (stray: number) => batch((call) => (call === stray ? refuse(3_600_000) : Effect.sleep(230)))

/** Every call is refused, once `quota` have been accepted. */
export const quotaGone = (quota: number, retryAfter?: number) =>
  batch((call) => (call <= quota ? Effect.sleep(230) : refuse(retryAfter)))
