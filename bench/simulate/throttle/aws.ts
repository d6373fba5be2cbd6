// A model of the client-side rate limiter in the AWS SDK's adaptive retry mode, with its default constants.

/** The share of the rate that is left after a refusal. */
const BETA = 0.7
/** How fast the cubic curve climbs. */
const SCALE = 0.4
/** The weight of the newest half second in the measured rate. */
const SMOOTHING = 0.8
const LOWEST_RATE = 0.5

/** A token bucket whose rate follows a cubic curve from the last refusal. Times are in seconds, from zero. */
export class AwsLimiter {
  rate = LOWEST_RATE
  #isOn = false
  #tokens = 0
  #filledAt: number | undefined
  #refusedAt = 0
  #rateWhenRefused = 0
  #measured = 0
  #measuredAt = 0
  #answers = 0

  /** Takes a token and gives 0, or gives the time to sleep before asking again. */
  take(now: number): number {
    if (!this.#isOn) return 0
    this.#fill(now)
    if (this.#tokens < 1) return (1 - this.#tokens) / this.rate
    this.#tokens--
    return 0
  }

  /** Learns from an answer. */
  report(now: number, isRefused: boolean): void {
    this.#measure(now)
    if (isRefused) {
      this.#rateWhenRefused = this.#isOn ? Math.min(this.#measured, this.rate) : this.#measured
      this.#refusedAt = now
      this.#isOn = true
    }
    // At the moment of a refusal, the curve is at BETA times the rate that was refused.
    const timeToRecover = Math.cbrt((this.#rateWhenRefused * (1 - BETA)) / SCALE)
    const onCurve = this.#rateWhenRefused + SCALE * (now - this.#refusedAt - timeToRecover) ** 3
    this.#fill(now)
    this.rate = Math.max(LOWEST_RATE, Math.min(onCurve, 2 * this.#measured))
    this.#fill(now)
  }

  #fill(now: number): void {
    const gained = (now - (this.#filledAt ?? now)) * this.rate
    this.#tokens = Math.min(Math.max(1, this.rate), this.#tokens + gained)
    this.#filledAt = now
  }

  #measure(now: number): void {
    const halfSecond = Math.floor(now * 2) / 2
    this.#answers++
    if (halfSecond <= this.#measuredAt) return
    this.#measured += SMOOTHING * (this.#answers / (halfSecond - this.#measuredAt) - this.#measured)
    this.#measuredAt = halfSecond
    this.#answers = 0
  }
}
