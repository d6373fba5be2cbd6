// One run's dealings with a budget.
import { andThen, type Eventually, toEffect, type Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentSkipsWaits, CurrentWatcher } from "../engine/references.ts"
import { liveClock } from "../engine/time.ts"
import type { Account, GuardedRun as Run } from "../policy/guards.ts"
import type { Count } from "./count.ts"
import type { Grant, Keep } from "./line.ts"
import type { Terms } from "./terms.ts"

/** Real timers that are due close together ring in either order, so a run leaves the line this long before a deadline. */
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
export class RunAccount implements Account {
  readonly #run: Run
  readonly #terms: Terms
  readonly #countOf: (run: Run) => Count
  /** What the latest request was granted. */
  #latest: Grant | undefined
  /** What the retry at hand was granted, which it may get back. */
  #retry: Grant | undefined
  /** The run's skipped time that the ledger has been told of. */
  #told = 0

  constructor(run: Run, terms: Terms, countOf: (run: Run) => Count) {
    this.#run = run
    this.#terms = terms
    this.#countOf = countOf
  }

  spend(isCopy: boolean): Eventually<boolean | "later"> {
    const count = this.#countOf(this.#run)
    const canWait = !isCopy && this.#terms.wait > 0 && count.line.size < this.#terms.maxWaiting
    this.#latest = undefined
    // No one passes those who are waiting.
    const granted = count.line.size === 0 && count.spend(this.#run, this.#keep(isCopy), canWait)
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
    const grant = this.#latest
    if (this.#retry === grant) this.#retry = undefined
    this.#latest = undefined
    grant?.()
  }

  settle(isWasted: boolean): void {
    const grant = this.#retry
    this.#retry = undefined
    if (this.#latest === grant) this.#latest = undefined
    if (this.#terms.refund && !isWasted) grant?.()
  }

  #wait(isInTime: (millis: number) => boolean): Work<boolean> {
    const run = this.#run
    const count = this.#countOf(run)
    const margin = run.clock === liveClock ? DEADLINE_MARGIN : 0
    const canStay = (millis: number): boolean => isInTime(millis) && !run.tooLate?.(run, millis + margin)
    if (count.line.size >= this.#terms.maxWaiting || !canStay(0)) return Effect.succeed(false)
    const most = longest(this.#terms.wait, canStay)
    const joinedAt = run.age()
    const served = Context.get(run.context, CurrentSkipsWaits)
      ? toEffect(this.#skip(count, most))
      : count.line.wait(run, most, this.#keep(false))
    const watcher = Context.get(run.context, CurrentWatcher)
    return watcher
      ? Effect.ensuring(
          served,
          Effect.sync(() => watcher.waited(run, run.age() - joinedAt))
        )
      : served
  }

  #keep(isCopy: boolean): Keep {
    return (grant) => {
      this.#latest = grant
      if (!isCopy) this.#retry = grant
    }
  }

  /** Waits without waiting: the run's time and the ledger's jump to the next allowance. */
  #skip(count: Count, most: number): Eventually<boolean> {
    const run = this.#run
    const { ledger } = count
    ledger.skip(run.skipped - this.#told)
    let waited = 0
    while (waited < most && !ledger.allows(run.clock)) {
      const step = Math.min(most - waited, ledger.untilChange(run.clock))
      ledger.skip(step)
      waited += step
    }
    run.reach(run.age() + waited)
    this.#told = run.skipped
    return count.spend(run, this.#keep(false), false)
  }
}
