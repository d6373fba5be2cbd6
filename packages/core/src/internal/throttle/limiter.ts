// Connects the controller to a clock and a queue. A throttle has one limiter, and one more for each key.
import type { Clock } from "effect/Clock"
import { Dispatcher } from "../budget/dispatcher.ts"
import type { WaitQueue } from "../budget/waitQueue.ts"
import type { Run } from "../engine/run.ts"
import { millisOf } from "../engine/time.ts"
import { throttleQueue } from "../monitors/queueMetrics.ts"
import { Controller, type Turn } from "./controller.ts"

/** What a waiting run gets in place of a turn once no call has been accepted for too long. */
export const STALLED = "stalled"

/** A turn, and the controller that gave it, which may have been replaced since. */
export interface Granted {
  readonly turn: Turn
  readonly controller: Controller
}

/** Gives turns to attempts, and queues those that find none. */
export class ThrottleLimiter {
  readonly #dispatcher = new Dispatcher<Granted | typeof STALLED>(
    { take: (clock) => this.#takeForQueue(clock), untilFree: (clock) => this.#untilFree(clock) },
    throttleQueue
  )
  readonly queue: WaitQueue<Granted | typeof STALLED> = this.#dispatcher.queue
  /** The error or response of the latest refusal. */
  latestRefusal: unknown
  readonly #wait: number
  #controller = new Controller()
  /** Since when calls have been refused or held back, with none accepted. */
  #stalledSince: number | undefined
  #clock: Clock | undefined
  #time = 0

  constructor(wait: number) {
    this.#wait = wait
  }

  get rate(): number {
    return this.#controller.rate
  }

  /** Takes a turn, if one is free and the queue is empty. */
  acquire({ calls, clock }: Run): Granted | undefined {
    const granted = this.queue.size === 0 ? this.#take(this.#now(clock)) : undefined
    // New work that need not wait shows that nobody has been waiting all this time.
    if (granted && calls === 0) this.#stalledSince = undefined
    return granted
  }

  accept(clock: Clock, { controller, turn }: Granted): void {
    controller.accept(turn, this.#now(clock))
    this.#stalledSince = undefined
    this.#dispatcher.serve()
  }

  refuse(clock: Clock, { controller, turn }: Granted, refusal: unknown, askedWait: number): void {
    const now = this.#now(clock)
    controller.refuse(turn, now, askedWait)
    this.latestRefusal = refusal
    this.#stalledSince ??= now
    this.#dispatcher.serve()
  }

  abandon({ controller, turn }: Granted): void {
    controller.abandon(turn)
    this.#dispatcher.serve()
  }

  isIdle(clock: Clock): boolean {
    return this.queue.size === 0 && this.#controller.isIdle(this.#now(clock))
  }

  #take(now: number): Granted | undefined {
    const controller = this.#controller
    // The controller has forgotten the last trouble, so that must not cut the next wait short.
    if ((this.#stalledSince ?? this.latestRefusal) !== undefined && controller.isIdle(now)) this.#forget()
    return controller.delay(now) === 0 ? { turn: controller.start(now), controller } : undefined
  }

  #takeForQueue(clock: Clock): Granted | typeof STALLED | undefined {
    const now = this.#now(clock)
    const granted = this.#take(now)
    if (granted) return granted
    this.#stalledSince ??= now
    return now - this.#stalledSince >= this.#wait ? STALLED : undefined
  }

  #untilFree(clock: Clock): number {
    const now = this.#now(clock)
    const untilStalled = (this.#stalledSince ?? now) + this.#wait - now
    return Math.ceil(Math.min(this.#controller.delay(now), untilStalled))
  }

  #forget(): void {
    this.#stalledSince = this.latestRefusal = undefined
  }

  /** The time for the controller. A different clock, or one that went back, means that a new test has begun. */
  #now(clock: Clock): number {
    const time = millisOf(clock)
    if (clock !== this.#clock || time < this.#time) {
      this.#controller = new Controller()
      this.#clock = clock
      this.#forget()
    }
    return (this.#time = time)
  }
}
