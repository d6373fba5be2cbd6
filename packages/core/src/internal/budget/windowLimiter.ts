// Grants retries at a fixed rate, for a budget or for one of its keys.
import type { Eventually } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { GuardedRun as Run } from "../policy/guards.ts"
import { Dispatcher } from "./dispatcher.ts"
import type { BudgetSettings } from "./settings.ts"
import { SlidingWindow } from "./slidingWindow.ts"
import type { OnPermit, Permit, WaitQueue } from "./waitQueue.ts"

/** The recent runs and retries, and the retries that wait. Redis provides a second kind. */
export interface WindowLimiter {
  readonly window: SlidingWindow
  readonly queue: WaitQueue
  /** Counts a run. */
  started(run: Run): void
  /** Allows a retry and counts it, or refuses it. One that `canWait` may be refused just because asking is expensive. */
  acquire(run: Run, onPermit: OnPermit, canWait: boolean): Eventually<boolean>
}

/** A limiter that is this process's alone. */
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
    // The retry that filled the window may have left it since `take` looked, and then no later change would come.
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
