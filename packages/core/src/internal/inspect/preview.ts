// Works out a policy's waits without waiting, by stepping its schedule at the lowest and the highest random draw.
import {
  type Chosen,
  type Limit,
  type Plan,
  planOf,
  type Step,
  type Tick,
  toEffect,
  type Wait,
  type Work
} from "@reprise/schedules/internal"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Random } from "effect/Random"
import { stops } from "../engine/decision.ts"
import { backoffOf, CurrentDefaults, type Defaults } from "../policy/defaults.ts"
import type { Settings } from "../policy/settings.ts"
import type { Preview } from "./public.ts"

const LISTED = 100
const HORIZON = 10_000
const HUGE = Number.MAX_SAFE_INTEGER
/** Three centuries: past any time limit, and still a date to a schedule that reads the calendar. */
const FAR = 1e13

const lowest: Random = { nextDoubleUnsafe: () => 0, nextIntUnsafe: () => -HUGE }
const highest: Random = { nextDoubleUnsafe: () => 1 - 2 ** -53, nextIntUnsafe: () => HUGE }

/**
 * The largest time from `low` to `high` that `isAllowed` accepts. A termination is an opaque function, so this uses a
 * binary search.
 */
const largest = (low: number, high: number, isAllowed: (millis: number) => boolean): number => {
  if (isAllowed(high)) return high
  for (let halvings = 0; halvings < 80 && high - low > 1e-4; halvings++) {
    const middle = (low + high) / 2
    if (isAllowed(middle)) low = middle
    else high = middle
  }
  return Math.round(high * 1e3) / 1e3
}

/** A schedule's next wait, and its `Termination.limit` steps, which have not been applied yet. */
interface Answer {
  readonly wait: Wait
  readonly limits: ReadonlyArray<Limit>
  readonly chosen: Chosen | undefined
}

/** Steps a schedule for failure `n`, at some elapsed time. */
type Ask = (step: Step, random: Random, n: number, elapsed: number) => Work<Answer>

const asking =
  (failure: unknown, start: number): Ask =>
  (step, random, n, elapsed) => {
    const time = { elapsed: () => elapsed, now: () => start + elapsed }
    const tick: Tick = { n, failure, time, random, defersLimits: true }
    const wait = Effect.provideService(toEffect(step(tick)), Random, random)
    return Effect.map(wait, (given) => ({ wait: given, limits: tick.limits ?? [], chosen: tick.chosen }))
  }

/** Whether a wait may begin after this many attempts and this much time. */
type Allows = (attempts: number, elapsed: number, wait: number) => boolean

/** The limits that apply to one retry. */
interface Limits {
  /** The limits that are checked against the final wait. */
  readonly exact: Allows
  /**
   * The limits that are checked before a later step, such as jitter, changes the wait. They bound only when it begins.
   */
  readonly early: (attempts: number, elapsed: number) => boolean
}

const limitsOf = (policy: Settings, defaults: Defaults, low: Answer, high: Answer): Limits => {
  const seesFinalWait = (limit: Limit, index: number): boolean =>
    limit.wait === low.wait && (high.limits[index]?.wait ?? high.wait) === high.wait
  const exact = low.limits.filter(seesFinalWait)
  const early = low.limits.filter((limit, index) => !seesFinalWait(limit, index))
  const passes = (parts: Limit | Settings, attempts: number, elapsed: number, wait: number): boolean =>
    !stops(parts, defaults, attempts, { elapsed: () => elapsed }, wait, low.chosen)
  return {
    exact: (attempts, elapsed, wait) =>
      elapsed + wait < (policy.guards.deadline?.millis ?? Infinity) &&
      [policy, ...exact].every((parts) => passes(parts, attempts, elapsed, wait)),
    early: (attempts, elapsed) => early.every((limit) => passes(limit, attempts, elapsed, limit.wait))
  }
}

/**
 * The latest elapsed time at which one of Effect's schedules still allows a retry. `Infinity` if time never ends it.
 */
const lastChance = (plan: Plan, ask: Ask): Work<number> =>
  Effect.gen(function* () {
    const goesOnAt = (elapsed: number): Work<boolean> => {
      const step = plan.start()
      const second = Effect.flatMap(ask(step, lowest, 1, 0), () => ask(step, lowest, 2, elapsed))
      return Effect.map(second, ({ wait }) => wait !== undefined)
    }
    if (yield* goesOnAt(FAR)) return Infinity
    let [low, high] = [0, FAR]
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2)
      if (yield* goesOnAt(middle)) low = middle
      else high = middle
    }
    return high
  })

/** The bounds of a policy's waits, if every attempt fails at once with `failure`. */
export const preview = (policy: Settings, failure: unknown): Work<Preview> =>
  Effect.gen(function* () {
    const defaults = yield* CurrentDefaults
    const ask = asking(failure, yield* Clock.currentTimeMillis)
    const plan = planOf(backoffOf(policy, defaults))
    const [shortest, longest] = [plan.start(), plan.start()]
    const waits: Array<Preview["waits"][number]> = []
    // The earliest and the latest that the current attempt can start.
    let [soonest, latest] = [0, 0]
    let longestWait = 0
    const inQueue = policy.guards.budget?.wait ?? 0

    for (let n = 1; ; n++) {
      const low = yield* ask(shortest, lowest, n, soonest)
      const min = low.wait
      if (min === undefined) return { waits, worstTotal: latest, ends: true }
      const high = yield* ask(longest, highest, n, soonest)
      const { early, exact } = limitsOf(policy, defaults, low, high)
      if (!exact(n, soonest, min) || !early(n, soonest)) return { waits, worstTotal: latest, ends: true }

      // A limit counts time in a budget's queue as `elapsed`, not as `nextDelay`.
      const backoff = Math.max(min, high.wait ?? 0)
      const withQueue: Allows = (attempts, elapsed, wait) =>
        (wait <= backoff && exact(attempts, elapsed, wait)) || exact(attempts, elapsed + wait, 0)
      const canLast = inQueue ? withQueue : exact
      const max = largest(min, backoff + inQueue, (wait) => canLast(n, soonest, wait))
      if (n <= LISTED) waits.push({ min, max })
      longestWait = Math.max(longestWait, max)

      const before = latest
      const canEndAt = (end: number): boolean => {
        const lateStart = Math.min(before, end - min)
        const earlyStart = Math.max(soonest, end - max)
        return canLast(n, lateStart, end - lateStart) && early(n, earlyStart)
      }
      latest = largest(before, before + max, canEndAt)
      soonest += min
      if (n < HORIZON) continue

      // From here on, only a time limit can bound the total.
      const isOpenAt = (end: number): boolean => exact(n, end, 0) && early(n, Math.max(0, end - longestWait))
      const byLimits = isOpenAt(HUGE) ? Infinity : largest(0, HUGE, isOpenAt)
      const bySchedule = (yield* lastChance(plan, ask)) + longestWait
      const ends = bySchedule < Infinity || !exact(HUGE, HUGE, 0) || !early(HUGE, HUGE)
      return { waits, worstTotal: Math.min(byLimits, bySchedule), ends }
    }
  })
