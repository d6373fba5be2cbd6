// Connects the controller to a clock and a queue. An adaptive budget has one limiter, and one more for each key.
import type { Clock } from "effect/Clock"
import { millisOf } from "../engine/time.ts"
import type { Run } from "../engine/run.ts"
import type { Health } from "../policy/permits.ts"
import { Controller, type Slot } from "./controller.ts"
import { Dispatcher } from "./dispatcher.ts"
import type { WaitQueue } from "./waitQueue.ts"

/** A key that has been unused for this long is forgotten. */
export const IDLE_AFTER = 60_000

/** The fractional parts of this number's multiples spread evenly between 0 and 1, with no need for randomness. */
const GOLDEN_RATIO = 0.618034
/** A probe is chosen from at most this many runs at the front of the queue, which bounds the time to find it. */
const PROBE_CANDIDATES = 1000

/** Gives slots to retries, and queues those that find none. */
export class AdaptiveLimiter {
  #controller = new Controller()
  readonly #dispatcher = new Dispatcher<Slot>({
    take: (clock) => this.#take(clock),
    untilFree: (clock) => Math.ceil(this.#delay(clock)),
    choose: (size) => this.#choose(size)
  })
  readonly queue: WaitQueue<Slot> = this.#dispatcher.queue
  #clock: Clock | undefined
  /** Added to the clock's time, so that the controller's time stays continuous when the clock changes. */
  #offset = 0
  #usedAt = 0
  #probes = 0

  get limit(): number {
    return this.#controller.limit
  }

  /** The controller's time when the limiter was last used. */
  get usedAt(): number {
    return this.#usedAt
  }

  /**
   * Takes a slot, if one is free and the queue is empty. An earned retry goes ahead of the queue, so that it is not
   * spent on the runs that collect there because they can never succeed.
   */
  acquire(run: Run, failingSince?: number): Slot | undefined {
    const now = this.#now(run.clock)
    const controller = this.#controller
    if (!controller.isSuspect(failingSince) && controller.spendEarned()) return controller.start(now)
    return this.queue.size === 0 ? this.#take(run.clock) : undefined
  }

  /** Reports an attempt's result to the controller. `slot` is the slot that the attempt held, if any. */
  finish(run: Run, slot: Slot | undefined, result: Health, failingSince: number | undefined): void {
    const now = this.#now(run.clock)
    if (result === "abandoned") {
      if (slot) this.#controller.abandon(slot)
    } else if (slot) this.#controller.finish(slot, result !== "failure", now, failingSince)
    else this.#controller.observe(result !== "failure", now)
    this.#dispatcher.serve()
  }

  isIdle(clock: Clock): boolean {
    if (this.queue.size > 0 || this.#controller.isBusy) return false
    return clock !== this.#clock || millisOf(clock) + this.#offset - this.#usedAt >= IDLE_AFTER
  }

  #delay(clock: Clock): number {
    const now = this.#now(clock)
    return this.#controller.delay(now)
  }

  #take(clock: Clock): Slot | undefined {
    return this.#delay(clock) === 0 ? this.#controller.start(this.#usedAt) : undefined
  }

  /**
   * The queue position to serve next: the front, except during an outage. Runs that can never succeed collect at the
   * front, and if they made every probe the dependency would seem to be down for ever.
   */
  #choose(size: number): number {
    if (!this.#controller.isDown) return 0
    return Math.floor(((this.#probes++ * GOLDEN_RATIO) % 1) * Math.min(size, PROBE_CANDIDATES))
  }

  /**
   * The time for the controller, which never goes backwards. A different clock, or one that jumped back, means that a
   * new test has begun. An idle controller is then replaced, so that the test does not inherit the last one's outage.
   */
  #now(clock: Clock): number {
    const time = millisOf(clock)
    if (clock !== this.#clock || time + this.#offset < this.#usedAt - 1) {
      if (this.queue.size === 0 && !this.#controller.isBusy) this.#controller = new Controller()
      this.#clock = clock
      this.#offset = this.#usedAt - time
    }
    return (this.#usedAt = time + this.#offset)
  }
}
