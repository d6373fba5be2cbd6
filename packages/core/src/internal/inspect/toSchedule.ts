// Converts a policy to an Effect Schedule.
import { andThen, fromPlan, planOf } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { stops } from "../engine/decision.ts"
import { verdictOn, wantsRetry } from "../engine/judge.ts"
import { backoffOf, CurrentDefaults, type Defaults } from "../policy/defaults.ts"
import type { Settings } from "../policy/settings.ts"

const underDefaults = (policy: Settings, defaults: Defaults): Schedule.Schedule<unknown> =>
  fromPlan({
    text: "a policy",
    start: () => {
      const step = planOf(backoffOf(policy, defaults)).start()
      return (tick) => {
        if (!wantsRetry(verdictOn(policy, defaults, tick.failure))) return undefined
        return andThen(step(tick), (wait) => {
          const isOver = wait === undefined || stops(policy, defaults, tick.n, tick.time, wait, tick.chosen)
          return isOver ? undefined : wait
        })
      }
    }
  })

/** A policy's waits, limit and `retryOn` as a Schedule. */
export const toSchedule = (policy: Settings): Schedule.Schedule<unknown> =>
  Schedule.fromStep(Effect.flatMap(CurrentDefaults, (defaults) => Schedule.toStep(underDefaults(policy, defaults))))
