// What a budget, or one of its keys, has counted in this process.
import type { Eventually } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { GuardedRun as Run } from "../policy/guards.ts"
import { alarm } from "../guards/alarm.ts"
import { SlidingWindow } from "./slidingWindow.ts"
import { type Permit, type OnPermit, WaitQueue } from "./waitQueue.ts"
import type { BudgetSettings } from "./settings.ts"

/** The runs and retries of a budget, and its queue. */
export interface Limiter {
  readonly window: SlidingWindow
  readonly queue: WaitQueue
  /** Counts a run. */
  started(run: Run): void
  /** Allows a retry and counts it, or refuses it. One that `canWait` may be refused just because asking is dear. */
  spend(run: Run, onPermit: OnPermit, canWait: boolean): Eventually<boolean>
}

/** A count that is this process's alone. */
export class LocalLimiter implements Limiter {
  readonly window: SlidingWindow
  readonly queue = new WaitQueue(() => this.#serve())
  #isServing = false
  /** The alarm for when retries next leave the window. It is on the clock of the run whose turn is next. */
  #alarm: { readonly run: Run; cancel?: () => void } | undefined

  constructor(settings: BudgetSettings) {
    this.window = new SlidingWindow(settings)
  }

  started(run: Run): void {
    this.window.started(run.clock)
    if (this.queue.size > 0) this.#serve()
  }

  spend(run: Run, onPermit: OnPermit): boolean {
    if (!this.window.allows(run.clock)) return false
    onPermit(this.#permit(run.clock))
    return true
  }

  #permit(clock: Clock): Permit {
    const slice = this.window.spent(clock)
    return () => {
      slice.retries--
      if (this.queue.size > 0) this.#serve()
    }
  }

  #serve(): void {
    // A clock that does not wait rings the alarm before it is set.
    if (this.#isServing) return
    this.#isServing = true
    for (let run = this.queue.first; run && this.window.allows(run.clock); run = this.queue.first) {
      this.queue.admit(this.#permit(run.clock))
    }
    this.#setAlarm()
    this.#isServing = false
  }

  #setAlarm(): void {
    const run = this.queue.first
    if (this.#alarm?.run === run) return
    this.#alarm?.cancel?.()
    this.#alarm = undefined
    const delay = run ? this.window.untilChange(run.clock) : Infinity
    if (!run || delay === Infinity) return
    const set: { run: Run; cancel?: () => void } = { run }
    this.#alarm = set
    set.cancel = alarm(run, delay, () => {
      this.#alarm = undefined
      this.#serve()
    })
  }
}
