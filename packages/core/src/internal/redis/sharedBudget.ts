// Asks Redis while it answers, and a local ledger while it does not.
import * as Effect from "effect/Effect"
import { Redis } from "effect/persistence/Redis"
import type { Scope } from "effect/Scope"
import { budgetOf, Ledger, type Terms } from "../guards/budget.ts"
import type { Budget } from "../guards/public.ts"
import type { GuardedRun as Run } from "../policy/guards.ts"
import { failureText, oneLine, thrownBy } from "../monitors/text.ts"
import { exchange } from "./store.ts"

const REPORT_EVERY = 250
const PROBE_EVERY = 1000

/** A budget that is kept in Redis. */
export const sharedBudget = (key: string, terms: Terms, timeout: number): Effect.Effect<Budget, never, Redis | Scope> =>
  Effect.gen(function* () {
    const redis = yield* Redis
    const context = yield* Effect.context()
    // It follows this process's own traffic all along, so that a fallback does not start with a fresh allowance.
    const ledger = new Ledger(terms)
    let unreported = 0
    let down = false

    const setDown = (now: boolean, news: string): Effect.Effect<void> => {
      if (down === now) return Effect.void
      down = now
      return Effect.ignoreCause(Effect.logWithLevel(now ? "Warn" : "Info")(oneLine(`retry budget ${key}: ${news}`)))
    }

    /** Gives Redis's answer, or `undefined` if there is none. */
    const ask = (wanted: boolean): Effect.Effect<boolean | undefined> =>
      Effect.suspend(() => {
        // These are not sent again after a failure: Redis may have counted them, and too few is the safe side.
        const runs = unreported
        unreported = 0
        return exchange(redis, key, terms, runs, wanted)
      }).pipe(
        Effect.timeout(timeout),
        Effect.catchCause((cause) =>
          Effect.as(
            setDown(true, `using a local budget until Redis answers again: ${failureText(thrownBy(cause))}`),
            undefined
          )
        ),
        // The budget's own clock and logger, not those of whichever run is asking.
        Effect.setContext(context)
      )

    const report = Effect.suspend(() => (unreported > 0 ? ask(false) : Effect.void))
    const probe = Effect.flatMap(ask(false), (answer) =>
      answer === undefined ? Effect.void : setDown(false, "back on Redis")
    )
    const upkeep = Effect.suspend(() => (down ? Effect.delay(probe, PROBE_EVERY) : Effect.delay(report, REPORT_EVERY)))
    yield* Effect.addFinalizer(() => report)
    yield* Effect.forkScoped(Effect.forever(upkeep))

    const settle = (run: Run, answer: boolean | undefined): boolean => {
      if (answer) ledger.spent(run)
      return answer ?? ledger.spend(run) !== undefined
    }

    return budgetOf({
      text: `Redis ${terms.text}`,
      immediate: false,
      open: (run) => {
        ledger.started(run)
        if (!down) unreported++
        return {
          spend: () => (down ? settle(run, undefined) : Effect.map(ask(true), (answer) => settle(run, answer))),
          // Redis has counted it, and too few retries is the safe side.
          giveBack: () => {}
        }
      }
    })
  })
