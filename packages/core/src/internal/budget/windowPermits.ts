// One run's dealings with a budget.
import { andThen, type Eventually, toEffect, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentSkipsWaits, CurrentObserver } from "../engine/references.ts"
import { liveClock } from "../engine/time.ts"
import type { Account, GuardedRun as Run } from "../policy/guards.ts"
import type { Limiter } from "./limiter.ts"
import type { Permit, OnPermit } from "./waitQueue.ts"
import type { BudgetSettings } from "./settings.ts"

/** Real timers that are due close together ring in either order, so a run leaves the queue this long before a deadline. */
const DEADLINE_MARGIN = 10

/** The most whole milliseconds, up to `most`, that are allowed. A termination is opaque, so this is found by bisection. */
const longest = (most: number, isAllowed: (millis: number) => boolean): number => {
  if (isAllowed(most)) return most
  let [low, high] = [0, Math.ceil(most)]
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2)
    if (isAllowed(middle)) low = middle
    else high = middle
  }
  return low
}

/** An account. It looks its count up each time, as that of a key can be forgotten during a long run. */
export class WindowPermits implements Account {
  readonly #run: Run
  readonly #settings: BudgetSettings
  readonly #limiterOf: (run: Run) => Limiter
  /** What the latest request was granted. */
  #latest: Permit | undefined
  /** What the retry at hand was granted, which it may get back. */
  #retry: Permit | undefined
  /** The run's skipped time that the ledger has been told of. */
  #told = 0

  constructor(run: Run, settings: BudgetSettings, limiterOf: (run: Run) => Limiter) {
    this.#run = run
    this.#settings = settings
    this.#limiterOf = limiterOf
  }

  spend(isCopy: boolean): Eventually<boolean | "later"> {
    const limiter = this.#limiterOf(this.#run)
    const canWait = !isCopy && this.#settings.wait > 0 && limiter.queue.size < this.#settings.maxWaiting
    this.#latest = undefined
    // No one passes those who are waiting.
    const granted = limiter.queue.size === 0 && limiter.spend(this.#run, this.#onPermit(isCopy), canWait)
    return andThen(granted, (yes) => yes || (canWait && "later"))
  }

  queue(isInTime: (millis: number) => boolean): Work<boolean> {
    // A blocked thread can be served too late.
    return Effect.map(
      Effect.suspend(() => this.#wait(isInTime)),
      (isServed) => isServed && isInTime(0)
    )
  }

  giveBack(): void {
    const permit = this.#latest
    if (this.#retry === permit) this.#retry = undefined
    this.#latest = undefined
    permit?.()
  }

  settle(isWasted: boolean): void {
    const permit = this.#retry
    this.#retry = undefined
    if (this.#latest === permit) this.#latest = undefined
    if (this.#settings.refund && !isWasted) permit?.()
  }

  #wait(isInTime: (millis: number) => boolean): Work<boolean> {
    const run = this.#run
    const limiter = this.#limiterOf(run)
    const margin = run.clock === liveClock ? DEADLINE_MARGIN : 0
    const canStay = (millis: number): boolean => isInTime(millis) && !run.missesDeadline?.(run, millis + margin)
    if (limiter.queue.size >= this.#settings.maxWaiting || !canStay(0)) return Effect.succeed(false)
    const most = longest(this.#settings.wait, canStay)
    const joinedAt = run.age()
    const served = Context.get(run.context, CurrentSkipsWaits)
      ? toEffect(this.#skip(limiter, most))
      : limiter.queue.wait(run, most, this.#onPermit(false))
    const observer = Context.get(run.context, CurrentObserver)
    return observer
      ? Effect.ensuring(
          served,
          Effect.sync(() => observer.waited(run, run.age() - joinedAt))
        )
      : served
  }

  #onPermit(isCopy: boolean): OnPermit {
    return (permit) => {
      this.#latest = permit
      if (!isCopy) this.#retry = permit
    }
  }

  /** Waits without waiting: the run's time and the ledger's jump to the next allowance. */
  #skip(limiter: Limiter, most: number): Eventually<boolean> {
    const run = this.#run
    const { window } = limiter
    window.skip(run.skipped - this.#told)
    let waited = 0
    while (waited < most && !window.allows(run.clock)) {
      const step = Math.min(most - waited, window.untilChange(run.clock))
      window.skip(step)
      waited += step
    }
    run.advanceTo(run.age() + waited)
    this.#told = run.skipped
    return limiter.spend(run, this.#onPermit(false), false)
  }
}
