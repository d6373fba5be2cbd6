// Grants retries at a fixed rate, for a budget or for one of its keys.
import type { Eventually } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { Run } from "../engine/run.ts"
import { Dispatcher } from "./dispatcher.ts"
import type { BudgetSettings } from "./settings.ts"
import { SlidingWindow } from "./slidingWindow.ts"
import type { OnPermit, Permit, WaitQueue } from "./waitQueue.ts"

/**
 * Tracks recent runs and retries, and queues the retries that wait. `LocalLimiter` and Redis's `SharedLimiter`
 * implement it.
 */
export interface WindowLimiter {
  readonly window: SlidingWindow
  readonly queue: WaitQueue
  /** Counts a run. */
  started(run: Run): void
  /**
   * Grants a retry and counts it, or returns false. If the retry `canWait`, the limiter may return false merely to save
   * a request to Redis, and the retry then joins the queue.
   */
  acquire(run: Run, onPermit: OnPermit, canWait: boolean): Eventually<boolean>
}

/** A limiter that is kept in this process's memory. */
export class LocalLimiter implements WindowLimiter {
  readonly window: SlidingWindow
  readonly #dispatcher = new Dispatcher({
    take: (clock) => this.#take(clock),
    untilFree: (clock) => this.#untilFree(clock)
  })
  readonly queue: WaitQueue = this.#dispatcher.queue

  constructor(settings: BudgetSettings) {
    this.window = new SlidingWindow(settings)
  }

  started(run: Run): void {
    this.window.started(run.clock)
    this.#dispatcher.serve()
  }

  acquire(run: Run, onPermit: OnPermit): boolean {
    const permit = this.#take(run.clock)
    if (permit) onPermit(permit)
    return permit !== undefined
  }

  #untilFree(clock: Clock): number {
    const delay = this.window.untilChange(clock)
    // Check again, because a retry may have left the window since `take` looked. If it was the last one, `delay` is
    // `Infinity` and the queue would never be served.
    return this.window.allows(clock) ? 0 : delay
  }

  #take(clock: Clock): Permit | undefined {
    if (!this.window.allows(clock)) return undefined
    const slice = this.window.spent(clock)
    return () => {
      slice.retries--
      this.#dispatcher.serve()
    }
  }
}
