// Tracks a percentile of recent latencies, for hedging.

/** The fewest samples from which a percentile is estimated. */
const MIN_SAMPLES = 20
const MAX_SAMPLES = 10_000

/** A percentile of the latest latencies, in constant memory. */
export class Latencies {
  /** The estimate in milliseconds, or `undefined` until there are enough samples. */
  percentile: number | undefined
  readonly #share: number
  readonly #enough: number
  readonly #latest: Float64Array
  #seen = 0

  constructor(percentile: number) {
    this.#share = percentile / 100
    const withOneAbove = Math.round(100 / (100 - percentile))
    this.#enough = Math.min(MAX_SAMPLES, Math.max(MIN_SAMPLES, withOneAbove))
    // Keep about ten samples above the percentile: enough to be stable, and few enough to react when latency grows.
    this.#latest = new Float64Array(Math.min(MAX_SAMPLES, 10 * this.#enough))
  }

  add(millis: number): void {
    this.#latest[this.#seen++ % this.#latest.length] = millis
    // Sort only now and then, so that the average cost of a call stays low.
    if (this.#seen < this.#enough || this.#seen % Math.ceil(this.#enough / 2) !== 0) return
    const sorted = this.#latest.slice(0, this.#seen).sort()
    this.percentile = sorted[Math.min(sorted.length - 1, Math.floor(this.#share * sorted.length))]
  }
}
