// Runs many real runs against the modelled server, on virtual time.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Random from "effect/Random"
import { stops } from "../engine/decision.ts"
import { withRunsOf } from "../engine/attemptContext.ts"
import { CurrentDeadlines, CurrentSkipsWaits, CurrentSleep, CurrentTotal } from "../engine/references.ts"
import { retryEffect } from "../engine/shortPath.ts"
import { instant, since } from "../engine/time.ts"
import { thrownBy } from "../monitors/text.ts"
import { CurrentDefaults, type Defaults } from "../policy/defaults.ts"
import type { Settings } from "../policy/settings.ts"
import type { Second, Simulation } from "./public.ts"
import type { Plan } from "./scenario.ts"
import { Server } from "./server.ts"
import { onVirtualTime } from "./virtualTime.ts"

/** A simulation that exceeds any of these limits is treated as endless. */
const LONGEST = 7 * 24 * 3_600_000
const MOST_CALLS = 5_000_000
/**
 * The most calls for a run that cannot succeed and has no limit. Its schedule or its budget may still end it sooner.
 */
const MOST_HOPELESS_CALLS = 1000

type Row = { -readonly [Key in keyof Second]: number }

const endless = (reason: string): RangeError =>
  new RangeError(
    `This simulation would never end, or is too large: ${reason}. ` +
      "Give the policy a limit and a backoff, or make the scenario smaller or let its server recover."
  )

const hasLimit = (policy: Settings, defaults: Defaults): boolean =>
  policy.guards.deadline !== undefined || stops(policy, defaults, MOST_CALLS, { elapsed: () => LONGEST }, 0)

class Fleet {
  /** Fails with what ends the whole simulation early. */
  readonly stopped = Deferred.makeUnsafe<never, unknown>()
  readonly #plan: Plan
  readonly #defaults: Defaults
  readonly #server: Server
  readonly #now: () => number
  readonly #rows: Array<Row> = []
  readonly #durations: Array<number> = []
  readonly #totals = { failed: 0, hopeless: 0, calls: 0, callsWhileDown: 0 }

  constructor(plan: Plan, clock: Clock, random: Random.Random, defaults: Defaults) {
    this.#defaults = defaults
    const start = instant(clock)
    this.#plan = plan
    this.#server = new Server(plan, () => random.nextDoubleUnsafe())
    this.#now = () => since(clock, start)
  }

  /** Performs one run, and records how it ended. */
  play(policy: Settings, isHopeless: boolean): Work {
    const startedAt = this.#now()
    let calls = 0
    const call = Effect.suspend(() => {
      const isDoomed = ++calls > MOST_HOPELESS_CALLS && (isHopeless || this.#server.failsForGood)
      if (isDoomed && !hasLimit(policy, this.#defaults))
        return Effect.die(endless("a run cannot succeed, and has no limit"))
      return this.#call(calls, isHopeless)
    })
    return Effect.map(Effect.exit(retryEffect(call, policy)), (exit) => {
      // A policy that throws is a bug, and not a failed run.
      if (exit._tag === "Failure" && Cause.hasDies(exit.cause))
        Deferred.doneUnsafe(this.stopped, Exit.die(thrownBy(exit.cause)))
      this.#durations.push(this.#now() - startedAt)
      if (exit._tag === "Success") return this.#row().succeeded++
      if (isHopeless) this.#totals.hopeless++
      this.#totals.failed++
      return this.#row().failed++
    })
  }

  result(): Simulation {
    const isBatch = this.#plan.perSecond === Infinity
    const peak = this.#rows.reduce((most, row) => Math.max(most, isBatch ? row.retries : row.calls), 0)
    const sorted = Float64Array.from(this.#durations).sort()
    return {
      ...this.#totals,
      peak,
      p99: sorted[Math.ceil(0.99 * sorted.length) - 1] ?? 0,
      slowest: sorted.at(-1) ?? 0,
      seconds: this.#rows
    }
  }

  #call(number: number, isHopeless: boolean): Work {
    if (++this.#totals.calls > MOST_CALLS) return Effect.die(endless("there have been 5,000,000 calls"))
    const now = this.#now()
    if (now > LONGEST) return Effect.die(endless("a week has passed"))
    const { after, failure } = this.#server.answer(now, isHopeless)
    const row = this.#row()
    row.calls++
    if (number > 1) row.retries++
    if (failure?.message === "overloaded" || failure?.status === 429) row.refused++
    if (this.#server.isDown(now)) this.#totals.callsWhileDown++
    if (!failure) return Effect.sleep(after)
    const failed = Effect.fail(failure)
    return after > 0 ? Effect.delay(failed, after) : failed
  }

  #row(): Row {
    const second = Math.floor(Math.min(this.#now(), LONGEST) / 1000)
    for (;;) {
      const row = this.#rows[second]
      if (row) return row
      this.#rows.push({ second: this.#rows.length, calls: 0, retries: 0, refused: 0, succeeded: 0, failed: 0 })
    }
  }
}

const play = (policies: ReadonlyArray<Settings>, plan: Plan): Work<Simulation> =>
  Effect.gen(function* () {
    const random = yield* Random.Random
    const fleet = new Fleet(plan, yield* Clock, random, yield* CurrentDefaults)
    // Draw the arrivals first, so that the same seed gives every policy the same traffic.
    const gaps = Array.from(
      { length: plan.runs },
      () => (-Math.log(1 - random.nextDoubleUnsafe()) * 1000) / plan.perSecond
    )
    const areHopeless = gaps.map(() => plan.hopeless > 0 && random.nextDoubleUnsafe() < plan.hopeless)
    const arrivals = Effect.forEach(
      gaps,
      (gap, index) => {
        const policy = policies[index % policies.length]
        const started = policy ? Effect.suspend(() => fleet.play(policy, areHopeless[index] ?? false)) : Effect.void
        return Effect.delay(Effect.asVoid(Effect.forkChild(started)), gap)
      },
      { discard: true }
    )
    yield* Effect.raceFirst(Effect.awaitAllChildren(arrivals), Deferred.await(fleet.stopped))
    return fleet.result()
  })

/**
 * Removes a test's skipped waits and the caller's limits from the context, because they would change the measurements.
 */
const isolated = (context: Context.Context<never>): Context.Context<never> =>
  Context.omit(CurrentSleep, CurrentSkipsWaits, CurrentTotal, CurrentDeadlines)(withRunsOf(context, Context.empty()))

/** Runs a simulation. With several policies, the runs use them in turn. */
export const simulate = (policies: ReadonlyArray<Settings>, plan: Plan): Work<Simulation> =>
  play(policies, plan).pipe(Random.withSeed(plan.seed), onVirtualTime, Effect.updateContext(isolated))
