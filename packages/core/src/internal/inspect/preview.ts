// Works out a policy's waits without waiting, by stepping its schedule at the lowest and the highest random draw.
import type { Termination } from "@reprise/schedules"
import { planOf, type Step, toEffect, type Wait } from "@reprise/schedules/internal"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import type { Preview } from "../../Policy.ts"
import { stops } from "../engine/decision.ts"
import { backoffOf, CurrentDefaults } from "../policy/defaults.ts"
import type { Settings } from "../policy/settings.ts"
import type { Work } from "../engine/seams.ts"

const LISTED = 100
const HORIZON = 10_000
const HUGE = Number.MAX_SAFE_INTEGER

const lowest: Random = { nextDoubleUnsafe: () => 0, nextIntUnsafe: () => -HUGE }
const highest: Random = { nextDoubleUnsafe: () => 1 - 2 ** -53, nextIntUnsafe: () => HUGE }

/** The most, from `low` to `high`, that is `allowed`. A termination is opaque, so this is found by bisection. */
const most = (low: number, high: number, allowed: (millis: number) => boolean): number => {
  if (allowed(high)) return high
  for (let halvings = 0; halvings < 80 && high - low > 1e-4; halvings++) {
    const middle = (low + high) / 2
    if (allowed(middle)) low = middle
    else high = middle
  }
  return Math.round(high * 1e3) / 1e3
}

/** The bounds of a policy's waits, if every attempt fails at once with `failure`. */
export const preview = (policy: Settings, failure: unknown): Work<Preview> =>
  Effect.gen(function* () {
    const defaults = yield* CurrentDefaults
    const start = yield* Clock.currentTimeMillis
    const plan = planOf(backoffOf(policy, defaults))
    const [shortest, longest] = [plan.start(), plan.start()]
    const limits = new Set<Termination.Termination>()
    const waits: Array<Preview["waits"][number]> = []
    // The earliest and the latest that the current attempt can start.
    let [soonest, latest] = [0, 0]
    const time = { elapsed: () => soonest, now: () => start + soonest }

    const ask = (step: Step, random: Random, n: number): Work<Wait> =>
      Effect.provideService(toEffect(step({ n, failure, time, random, limits })), Random, random)

    const allows = (attempts: number, elapsed: number, nextDelay: number): boolean =>
      elapsed + nextDelay < (policy.guards.deadline?.millis ?? Infinity) &&
      !stops(policy, defaults, attempts, { elapsed: () => elapsed }, nextDelay) &&
      ![...limits].some((limit) => limit({ attempts, elapsed, nextDelay }))

    for (let n = 1; n <= HORIZON; n++) {
      const min = yield* ask(shortest, lowest, n)
      if (min === undefined || !allows(n, soonest, min)) return { waits, worstTotal: latest, ends: true }
      const top = Math.max(min, (yield* ask(longest, highest, n)) ?? 0)
      const max = most(min, top, (wait) => allows(n, soonest, wait))
      if (n <= LISTED) waits.push({ min, max })
      const before = latest
      latest = most(before, before + max, (end) => allows(n, Math.min(before, end - min), Math.max(min, end - before)))
      soonest += min
    }
    const timed = !allows(HORIZON, HUGE, 0)
    const worstTotal = timed ? most(latest, HUGE, (end) => allows(HORIZON, end, 0)) : Infinity
    return { waits, worstTotal, ends: !allows(HUGE, HUGE, 0) }
  })
