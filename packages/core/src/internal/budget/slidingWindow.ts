// Counts the runs and retries in a sliding window of time.
import type { Clock } from "effect/Clock"
import { millisOf } from "../engine/time.ts"
import type { BudgetSettings } from "./settings.ts"

/** The number of slices that a window is divided into. More would be more exact, and cost more. */
export const SLICES = 10

/** The counts for one slice of the window. */
export interface Slice {
  readonly start: number
  runs: number
  retries: number
  lastRetry: number
}

/**
 * Keeps at most `SLICES + 2` slices. When a slice is partly outside the window, its retries still count and its runs do
 * not, so any error is toward refusing a retry.
 */
export class SlidingWindow {
  readonly #settings: BudgetSettings
  #slices: Array<Slice> = []
  /** Milliseconds that a test has skipped. */
  #skipped = 0

  constructor(settings: BudgetSettings) {
    this.#settings = settings
  }

  /** Counts a run. */
  started(clock: Clock): void {
    this.#sliceAt(this.#now(clock)).runs++
  }

  /** Counts a retry, whether or not there is room for it. */
  spent(clock: Clock): Slice {
    const now = this.#now(clock)
    const slice = this.#sliceAt(now)
    slice.retries++
    slice.lastRetry = now
    return slice
  }

  /** Whether there is room for a retry. */
  allows(clock: Clock): boolean {
    const { floor, ratio, window } = this.#settings
    const now = this.#now(clock)
    this.#sliceAt(now)
    let left = floor
    for (const slice of this.#slices) {
      if (slice.start > now - window) left += ratio * slice.runs
      if (slice.lastRetry > now - window) left -= slice.retries
    }
    return left >= 1
  }

  /** Whole milliseconds until some retries leave the window. `Infinity` if it holds none. */
  untilChange(clock: Clock): number {
    const edge = this.#now(clock) - this.#settings.window
    const oldest = this.#slices.find(({ lastRetry, retries }) => retries > 0 && lastRetry > edge)
    return oldest ? Math.ceil(oldest.lastRetry - edge) : Infinity
  }

  /** Whether everything that was counted has left the window. */
  isEmpty(clock: Clock): boolean {
    return this.#remembered(this.#now(clock)).length === 0
  }

  /** Moves the window's time forward, for a test that skips waits. */
  skip(millis: number): void {
    this.#skipped += millis
  }

  #now(clock: Clock): number {
    return millisOf(clock) + this.#skipped
  }

  #remembered(now: number): Array<Slice> {
    // Drop slices that start in the future too. They come from another clock, as when tests share a budget.
    return this.#slices.filter(({ lastRetry, start }) => lastRetry > now - this.#settings.window && start <= now)
  }

  #sliceAt(now: number): Slice {
    const latest = this.#slices.at(-1)
    if (latest && now >= latest.start && now < latest.start + this.#settings.window / SLICES) return latest
    const slice = { start: now, runs: 0, retries: 0, lastRetry: now }
    this.#slices = [...this.#remembered(now), slice]
    return slice
  }
}
