// Hands permits to queued retries as they become free. It uses one timer, and only while a retry is waiting.
import type { Clock } from "effect/Clock"
import { alarm } from "../guards/alarm.ts"
import type { Run } from "../engine/run.ts"
import type { QueueMetrics } from "../monitors/queueMetrics.ts"
import { type Permit, WaitQueue } from "./waitQueue.ts"

/** Where permits come from. */
export interface PermitSource<P> {
  /** Takes a permit, if one is free. */
  take(clock: Clock): P | undefined
  /** Whole milliseconds until a permit may be free. `Infinity` if waiting alone will not free one. */
  untilFree(clock: Clock): number
  /** The position in the queue of the run that gets the permit. Default: the front. */
  choose?(size: number): number
}

/** Serves its queue on a timer. Call `serve` whenever something other than time may have freed a permit. */
export class Dispatcher<P = Permit> {
  readonly queue: WaitQueue<P>
  readonly #source: PermitSource<P>
  #isServing = false
  /** The timer for the next free permit. It uses the clock of the run at the front of the queue. */
  #alarm: { readonly run: Run; readonly dueAt: number; cancel?: () => void } | undefined

  constructor(source: PermitSource<P>, metrics?: QueueMetrics) {
    this.queue = new WaitQueue(() => this.#serve(), metrics)
    this.#source = source
  }

  serve(): void {
    if (this.queue.size > 0) this.#serve()
  }

  #serve(): void {
    // Prevent re-entry: a clock whose sleep returns at once fires the alarm while it is still being set.
    if (this.#isServing) return
    this.#isServing = true
    for (let run = this.queue.first; run; run = this.queue.first) {
      const permit = this.#source.take(run.clock)
      if (permit === undefined) break
      this.queue.admit(permit, this.#source.choose?.(this.queue.size))
    }
    this.#setAlarm()
    this.#isServing = false
  }

  #setAlarm(): void {
    const run = this.queue.first
    const delay = run ? this.#source.untilFree(run.clock) : Infinity
    const dueAt = run ? run.age() + delay : Infinity
    if (run && this.#alarm?.run === run && this.#alarm.dueAt <= dueAt + 1) return
    this.#alarm?.cancel?.()
    this.#alarm = undefined
    if (!run || delay === Infinity) return
    const set: { run: Run; dueAt: number; cancel?: () => void } = { run, dueAt }
    this.#alarm = set
    set.cancel = alarm(run, delay, () => {
      this.#alarm = undefined
      this.#serve()
    })
  }
}
