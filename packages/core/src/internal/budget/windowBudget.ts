// The fixed budgets, which allow a set rate of retries in a sliding window.
import { andThen, type Eventually, toEffect } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Reason } from "../../Event.ts"
import { CurrentSkipsWaits } from "../engine/references.ts"
import type { Run } from "../engine/run.ts"
import { thenQueue } from "../engine/wait.ts"
import type { Health, IsInTime, Permits, Waiting } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"
import type { Budget } from "./public.ts"
import { waitForPermit } from "./queueing.ts"
import type { BudgetSettings } from "./settings.ts"
import { type BudgetKind, budgetOf } from "./value.ts"
import type { OnPermit, Permit } from "./waitQueue.ts"
import { LocalLimiter, type WindowLimiter } from "./windowLimiter.ts"

/** What the budget in this process and the one in Redis have in common. */
export const windowKind = (
  settings: BudgetSettings,
  makeLimiter: (path: string) => WindowLimiter
): BudgetKind<WindowLimiter> => ({
  text: settings.text,
  immediate: settings.wait === 0,
  wait: settings.wait,
  makeLimiter,
  isIdle: ({ queue, window }, clock) => queue.size === 0 && window.isEmpty(clock),
  sweepEvery: settings.window,
  sweepsOnTimer: true,
  permits: (run, limiterOf) => {
    limiterOf(run).started(run)
    return new WindowPermits(run, settings, limiterOf)
  }
})

/** A fixed budget that is kept in this process's memory. */
export const localBudget = (settings: BudgetSettings): Budget =>
  budgetOf(windowKind(settings, () => new LocalLimiter(settings)))

/**
 * One run's permits. The limiter is looked up at each use, because a key's limiter can be dropped during a long run.
 */
class WindowPermits implements Permits {
  readonly #run: Run
  readonly #settings: BudgetSettings
  readonly #limiterOf: (run: Run) => WindowLimiter
  /** The permit of the latest retry, which may be refunded, and that retry's attempt number. */
  #retry: { readonly permit: Permit; readonly number: number } | undefined
  /** Set if the next retry got no permit, and so must queue for one after its backoff. */
  #mustQueue: IsInTime | undefined
  /** Whether the latest attempt made progress. If so, the next call continues the work, and needs no permit. */
  #hasProgressed = false
  /** How much of `run.skipped` has already been passed to `window.skip`. */
  #skippedInWindow = 0

  constructor(run: Run, settings: BudgetSettings, limiterOf: (run: Run) => WindowLimiter) {
    this.#run = run
    this.#settings = settings
    this.#limiterOf = limiterOf
  }

  request(retry: IsInTime | undefined): Eventually<Reason | undefined> {
    if (this.#hasProgressed) {
      this.#mustQueue = undefined
      this.finish(undefined, "success")
      return undefined
    }
    const limiter = this.#limiterOf(this.#run)
    const canWait = retry !== undefined && this.#settings.wait > 0 && this.#hasRoom(limiter)
    // A new retry must not overtake those in the queue.
    const granted = limiter.queue.size === 0 && limiter.acquire(this.#run, this.#holder(retry !== undefined), canWait)
    return andThen(granted, (isGranted) => {
      this.#mustQueue = !isGranted && canWait ? retry : undefined
      return isGranted || canWait ? undefined : "budget"
    })
  }

  wait(before: Waiting | undefined): Waiting | undefined {
    const isInTime = this.#mustQueue
    return isInTime ? thenQueue(before, () => this.#queue(isInTime)) : before
  }

  finish(attempt: Attempt | undefined, result: Health): void {
    const retry = this.#retry
    this.#hasProgressed = result === "progress"
    if (!retry || result === "progress" || (attempt && attempt.number !== retry.number)) return
    this.#retry = undefined
    if (this.#settings.refund && result !== "failure" && result !== "pending") retry.permit()
  }

  #hasRoom(limiter: WindowLimiter): boolean {
    return limiter.queue.size < this.#settings.maxWaiting
  }

  #holder(isRetry: boolean): OnPermit {
    return (permit) => {
      if (isRetry) this.#retry = { permit, number: this.#run.attempts + 1 }
      this.#run.ifUnused(() => {
        if (isRetry) this.#retry = undefined
        permit()
      })
    }
  }

  #queue(isInTime: IsInTime): Waiting {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    if (!this.#hasRoom(limiter)) return Effect.succeed("budget")
    return waitForPermit(run, this.#settings.wait, isInTime, (millis) =>
      Context.get(run.context, CurrentSkipsWaits)
        ? toEffect(this.#skip(limiter, millis))
        : limiter.queue.wait(run, millis, this.#holder(true))
    )
  }

  /** For tests that skip waits: moves the run's time and the window's forward to the next permit, without sleeping. */
  #skip(limiter: WindowLimiter, most: number): Eventually<boolean> {
    const run = this.#run
    const { window } = limiter
    window.skip(run.skipped - this.#skippedInWindow)
    let waited = 0
    while (waited < most && !window.allows(run.clock)) {
      const step = Math.min(most - waited, window.untilChange(run.clock))
      window.skip(step)
      waited += step
    }
    run.advanceTo(run.age() + waited)
    this.#skippedInWindow = run.skipped
    return limiter.acquire(run, this.#holder(true), false)
  }
}
