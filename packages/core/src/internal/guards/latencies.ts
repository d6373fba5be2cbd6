/** Fewer samples than this say little of any percentile. */
const LEAST = 20
const MOST = 10_000

/** A percentile of the latest latencies, in constant memory. */
export class Latencies {
  /** `undefined` until there are enough. */
  percentile: number | undefined
  readonly #share: number
  readonly #enough: number
  readonly #latest: Float64Array
  #seen = 0

  constructor(percentile: number) {
    this.#share = percentile / 100
    const withOneAbove = Math.round(100 / (100 - percentile))
    this.#enough = Math.min(MOST, Math.max(LEAST, withOneAbove))
    // About ten above the percentile: steady, and yet a few slow calls show that latency has grown.
    this.#latest = new Float64Array(Math.min(MOST, 10 * this.#enough))
  }

  add(millis: number): void {
    this.#latest[this.#seen++ % this.#latest.length] = millis
    // Sorting now and then keeps the cost of each call constant.
    if (this.#seen < this.#enough || this.#seen % Math.ceil(this.#enough / 2) !== 0) return
    const sorted = this.#latest.slice(0, this.#seen).sort()
    this.percentile = sorted[Math.min(sorted.length - 1, Math.floor(this.#share * sorted.length))]
  }
}
