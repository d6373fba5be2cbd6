// The adaptive budget, which limits how many retries are in flight. Each retry holds a slot while its call runs.
import { formatMillis } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Reason } from "../../Event.ts"
import { type Link, outward } from "../engine/link.ts"
import { CurrentSkipsWaits } from "../engine/references.ts"
import { recordLimit } from "../monitors/queueMetrics.ts"
import type { Run } from "../engine/run.ts"
import { thenQueue } from "../engine/wait.ts"
import type { Health, IsInTime, Permits, Waiting } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"
import { AdaptiveLimiter, IDLE_AFTER } from "./adaptiveLimiter.ts"
import type { Slot } from "./controller.ts"
import type { Budget } from "./public.ts"
import { waitForPermit } from "./queueing.ts"
import { budgetOf } from "./value.ts"

interface Settings {
  readonly wait: number
  readonly maxWaiting: number
}

/** Makes an adaptive budget. */
export const adaptiveBudget = (settings: Settings): Budget =>
  budgetOf<AdaptiveLimiter>({
    text: `adaptive budget, waiting up to ${formatMillis(settings.wait)}`,
    immediate: false,
    wait: settings.wait,
    makeLimiter: () => new AdaptiveLimiter(),
    isIdle: (limiter, clock) => limiter.isIdle(clock),
    sweepEvery: IDLE_AFTER,
    sweepsOnTimer: false,
    permits: (run, limiterOf) => new AdaptivePermits(run, settings, limiterOf)
  })

/** The permits of each run that has held a slot, so that a nested run can make the runs around it release theirs. */
const holders = /* @__PURE__ */ new WeakMap<Link, AdaptivePermits>()

/** One run's permits. A slot stands for a call in flight, so a retry asks for one only after its backoff. */
class AdaptivePermits implements Permits {
  readonly #run: Run
  readonly #settings: Settings
  readonly #limiterOf: (run: Run) => AdaptiveLimiter
  /** The slots that the run holds, by attempt number. Only a hedged run holds more than one. */
  #slots: Map<number, Slot> | undefined
  #isInTime: IsInTime | undefined
  /**
   * Whether the latest attempt was a poll that answered "not ready". Nothing failed, so the next poll needs no slot.
   */
  #isPolling = false
  /** When the first of the run's current series of retries failed, in the limiter's time. */
  #failingSince: number | undefined

  constructor(run: Run, settings: Settings, limiterOf: (run: Run) => AdaptiveLimiter) {
    this.#run = run
    this.#settings = settings
    this.#limiterOf = limiterOf
  }

  request(retry: IsInTime | undefined): Reason | undefined {
    const limiter = this.#limiterOf(this.#run)
    this.#isInTime = this.#isPolling ? undefined : retry
    if (retry && this.#isPolling) return undefined
    const { size } = limiter.queue
    if (!retry) return size === 0 && this.#hold(limiter.acquire(this.#run)) ? undefined : "budget"
    return size > 0 && size >= this.#settings.maxWaiting ? "budget" : undefined
  }

  wait(before: Waiting | undefined): Waiting | undefined {
    const isInTime = this.#isInTime
    return isInTime ? thenQueue(before, () => this.#queue(isInTime)) : before
  }

  finish(attempt: Attempt | undefined, result: Health): void {
    this.#isPolling = result === "pending"
    if (attempt) return this.#report(attempt.number, result)
    if (this.#slots) for (const number of this.#slots.keys()) this.#report(number, result)
  }

  /** Releases this run's slots, if they came from `limiter`. */
  releaseSlots(limiter: AdaptiveLimiter): void {
    if (this.#limiterOf(this.#run) === limiter) this.finish(undefined, "abandoned")
  }

  #queue(isInTime: IsInTime): Waiting {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    const { maxWaiting, wait } = this.#settings
    const slot = limiter.acquire(run, this.#failingSince)
    if (this.#hold(slot) || Context.get(run.context, CurrentSkipsWaits)) return Effect.undefined
    // Release the slots of the enclosing runs. They could otherwise hold every slot while waiting for this retry.
    for (const link of outward(run.link.outer)) holders.get(link)?.releaseSlots(limiter)
    if (limiter.queue.size >= maxWaiting) return Effect.succeed("budget")
    return waitForPermit(run, wait, isInTime, (millis) => limiter.queue.wait(run, millis, (given) => this.#hold(given)))
  }

  /** Stores the slot for the next attempt. Returns false if there is no slot. */
  #hold(slot: Slot | undefined): boolean {
    if (!slot) return false
    const number = this.#run.attempts + 1
    this.#slots ??= new Map()
    this.#slots.set(number, slot)
    this.#run.ifUnused(() => this.#report(number, "abandoned"))
    holders.set(this.#run.link, this)
    return true
  }

  #report(number: number, result: Health): void {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    const slot = this.#slots?.get(number)
    this.#slots?.delete(number)
    const { limit } = limiter
    limiter.finish(run, slot, result, this.#failingSince)
    if (result === "failure" && slot) this.#failingSince ??= limiter.usedAt
    else if (result !== "abandoned") this.#failingSince = undefined
    const shouldRecord = slot !== undefined || result === "failure" || limiter.limit !== limit
    if (shouldRecord) recordLimit(run.name(), run.context, limiter.limit)
  }
}
