// A budget that is shared through Redis. Tracks whether Redis is reachable, and sends it counts in the background.
import { Clock } from "effect/Clock"
import * as Effect from "effect/Effect"
import { Redis } from "effect/persistence/Redis"
import type { Scope } from "effect/Scope"
import { budgetOf } from "../budget/value.ts"
import { windowKind } from "../budget/windowBudget.ts"
import type { Budget } from "../budget/public.ts"
import type { BudgetSettings } from "../budget/settings.ts"
import { failureText, oneLine, thrownBy } from "../monitors/text.ts"
import { type Connection, SharedLimiter } from "./sharedLimiter.ts"
import { exchange, hashOf } from "./store.ts"

const REPORT_EVERY = 250
const PROBE_EVERY = 1000
const REPORTS_AT_ONCE = 32

/** A budget that is kept in Redis. */
export const sharedBudget = (
  key: string,
  settings: BudgetSettings,
  timeout: number
): Effect.Effect<Budget, never, Redis | Scope> =>
  Effect.gen(function* () {
    const redis = yield* Redis
    const context = yield* Effect.context()
    const clock = yield* Clock
    let down = false
    let closed = false

    const setDown = (now: boolean, message: string): Effect.Effect<void> => {
      if (down === now) return Effect.void
      down = now
      return Effect.ignoreCause(Effect.logWithLevel(now ? "Warn" : "Info")(oneLine(`retry budget ${key}: ${message}`)))
    }

    const send: Connection["send"] = (path, request) =>
      Effect.suspend(() => exchange(redis, hashOf(key, path), settings, request)).pipe(
        Effect.timeout(timeout),
        Effect.catchCause((cause) =>
          Effect.as(
            setDown(true, `using a local budget until Redis answers again: ${failureText(thrownBy(cause))}`),
            undefined
          )
        ),
        // Use the budget's own clock and logger, not those of whichever run is asking.
        Effect.setContext(context)
      )

    const withUnsent = new Set<SharedLimiter>()
    const connection: Connection = {
      clock,
      context,
      isDown: () => down,
      isClosed: () => closed,
      send,
      withUnsent,
      withQueues: new Set()
    }

    const report = Effect.suspend(() => {
      const limiters = [...withUnsent]
      const reportOne = (limiter: SharedLimiter): Effect.Effect<unknown> =>
        Effect.suspend(() => (down ? Effect.void : limiter.ask(0)))
      return Effect.forEach(limiters, reportOne, { concurrency: REPORTS_AT_ONCE, discard: true })
    })
    const probe = Effect.suspend(() => {
      // Drop the unsent run counts at each probe, so that they do not pile up during an outage.
      for (const limiter of withUnsent) limiter.forgetRuns()
      withUnsent.clear()
      const answered = send("", { runs: 0, wanted: 0, refunds: new Map() })
      return Effect.flatMap(answered, (answer) => (answer ? setDown(false, "back on Redis") : Effect.void))
    })
    const upkeep = Effect.suspend(() => (down ? Effect.delay(probe, PROBE_EVERY) : Effect.delay(report, REPORT_EVERY)))
    yield* Effect.addFinalizer(() => {
      closed = true
      return report
    })
    yield* Effect.forkScoped(Effect.forever(upkeep))

    const makeLimiter = (path: string): SharedLimiter => new SharedLimiter(connection, path, settings)
    return budgetOf({ ...windowKind(settings, makeLimiter), text: `Redis ${settings.text}`, immediate: false })
  })
