// One run's permits from a budget with a fixed rate.
import { andThen, type Eventually, toEffect, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Reason } from "../../Event.ts"
import { CurrentSkipsWaits } from "../engine/references.ts"
import type { AttemptResult, GuardedRun as Run, IsInTime, Permits } from "../policy/guards.ts"
import type { Attempt } from "../policy/public.ts"
import type { WindowLimiter } from "./windowLimiter.ts"
import { backOffThen, waitForPermit } from "./queueing.ts"
import type { BudgetSettings } from "./settings.ts"
import type { OnPermit, Permit } from "./waitQueue.ts"

/**
 * One run's permits. The limiter is looked up at each use, because a key's limiter can be dropped during a long run.
 */
export class WindowPermits implements Permits {
  readonly #run: Run
  readonly #settings: BudgetSettings
  readonly #limiterOf: (run: Run) => WindowLimiter
  /** The latest permit, and `run.calls` when it was granted. While `run.calls` is the same, the permit is unused. */
  #latest: { readonly permit: Permit; readonly calls: number } | undefined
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

  wait(backoff: () => Work<Reason | undefined>): Work<Reason | undefined> | undefined {
    const isInTime = this.#mustQueue
    return isInTime && backOffThen(backoff(), () => this.#queue(isInTime))
  }

  cancel(): void {
    const latest = this.#latest
    this.#latest = undefined
    if (latest?.calls !== this.#run.calls) return
    if (this.#retry?.permit === latest.permit) this.#retry = undefined
    latest.permit()
  }

  finish(attempt: Attempt | undefined, result: AttemptResult): void {
    const retry = this.#retry
    this.#hasProgressed = result === "progress"
    if (!retry || result === "progress" || (attempt && attempt.number !== retry.number)) return
    this.#retry = undefined
    if (this.#latest?.permit === retry.permit) this.#latest = undefined
    if (this.#settings.refund && result !== "failure" && result !== "pending") retry.permit()
  }

  #hasRoom(limiter: WindowLimiter): boolean {
    return limiter.queue.size < this.#settings.maxWaiting
  }

  #holder(isRetry: boolean): OnPermit {
    return (permit) => {
      this.#latest = { permit, calls: this.#run.calls }
      if (isRetry) this.#retry = { permit, number: this.#run.attempts + 1 }
    }
  }

  #queue(isInTime: IsInTime): Work<Reason | undefined> {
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
