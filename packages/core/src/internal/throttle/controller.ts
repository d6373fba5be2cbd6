// Finds a service's limits from its refusals. A state machine with no timer: the caller gives it the time, in ms.

/** Calls that may be in flight before anything is known. */
const FIRST_CONCURRENCY = 64
/** A refusal comes back within about this long, even when a success is slow. */
const REFUSAL_TIME = 300
/** The longest that a server's wait holds everyone, since it may be wrong. */
const LONGEST_HOLD = 60_000
/** The longest pause between probes when the server gives no wait. */
const LONGEST_PAUSE = 30_000
/** After this long with no refusal and no call held back, the limits are forgotten. */
const MEMORY = 60_000
/** Timers fire late, so calls may catch up by this much. */
const CATCH_UP = 20
/** A limit that this many calls have met without a refusal is far too low. */
const STALE_AFTER = 100

/** What the controller knew when a call started. */
export interface Turn {
  readonly number: number
  /** Calls in flight, with this one. */
  readonly inFlight: number
}

/** Decides when each call to one service may start. */
export class Controller {
  #rate = Infinity
  #concurrency = FIRST_CONCURRENCY
  #rateStreak = STALE_AFTER
  #concurrencyStreak = STALE_AFTER
  #inFlight = 0
  #started = 0
  #cutAfter = 0
  #guessedAfter = 0
  #recent = 0
  #lastStart = -Infinity
  #nextStart = -Infinity
  #holdUntil = -Infinity
  #pause = 0
  #heldBy: "rate" | "concurrency" | undefined
  #forgetAt = -Infinity

  /** Milliseconds until a call may start, or Infinity if only a call's end can free one. */
  delay(now: number): number {
    if (now >= this.#forgetAt) this.#forget()
    const forRate = this.#nextStart - now
    const forSlot = this.#slotAt() - now
    const delay = Math.max(0, forRate, forSlot, this.#holdUntil - now)
    if (delay === 0) return 0
    this.#heldBy = delay === forSlot ? "concurrency" : delay === forRate ? "rate" : undefined
    this.#forgetAt = Math.max(this.#forgetAt, now + MEMORY + (delay < Infinity ? delay : 0))
    return delay
  }

  start(now: number): Turn {
    const elapsed = now - this.#lastStart
    if (this.#heldBy === "rate") {
      const isStale = ++this.#rateStreak > STALE_AFTER
      this.#rate *= 1 + Math.min(isStale ? 0.1 : 0.004, 1000 / this.#rate / REFUSAL_TIME)
    }
    if (this.#heldBy === "concurrency") {
      const isStale = ++this.#concurrencyStreak > STALE_AFTER
      if (!isStale) this.#concurrency *= 1.003
      else if (this.#inFlight + 1 > this.#concurrency) this.#concurrency *= 2 ** Math.min(1, elapsed / REFUSAL_TIME)
    }
    this.#heldBy = undefined
    this.#recent = this.#recent * Math.exp(-elapsed / 1000) + 1
    this.#lastStart = now
    this.#nextStart = Math.max(this.#nextStart, now - CATCH_UP) + 1000 / this.#rate
    this.#concurrency = Math.max(this.#concurrency, ++this.#inFlight)
    return { number: ++this.#started, inFlight: this.#inFlight }
  }

  /** Reports any outcome that is not a refusal for a rate limit. */
  accept(turn: Turn, _now: number): void {
    this.#inFlight--
    if (turn.number > this.#cutAfter) this.#pause = 0
  }

  /** Reports a refusal. `askedWait` is the server's wait, or 0. */
  refuse(turn: Turn, now: number, askedWait: number): void {
    this.#inFlight--
    let pause = 0
    if (this.#rate === Infinity) {
      this.#rate = this.#recent
      this.#guessedAfter = this.#cutAfter = this.#started
    }
    if (turn.number <= this.#guessedAfter) {
      this.#rate = Math.max(1, this.#rate - 1)
      this.#concurrency = Math.max(1, this.#inFlight)
      pause = 2000 / this.#rate
    } else if (turn.number > this.#cutAfter) {
      const accepted = turn.number - this.#cutAfter - 1
      this.#cutAfter = this.#started
      if (turn.inFlight > 1 && turn.inFlight + 1 > this.#concurrency) {
        this.#concurrency = Math.max(1, Math.floor(turn.inFlight * 0.95))
        this.#concurrencyStreak = 0
      } else {
        if (accepted > 0) this.#rate *= (accepted + 2) / (accepted + 4)
        this.#rateStreak = 0
        pause = this.#pause = Math.min(LONGEST_PAUSE, Math.max(2000 / this.#rate, accepted > 0 ? 0 : 2 * this.#pause))
      }
    }
    this.#holdUntil = Math.max(this.#holdUntil, now + Math.max(pause, Math.min(askedWait, LONGEST_HOLD)))
    this.#forgetAt = Math.max(this.#forgetAt, this.#holdUntil + MEMORY)
  }

  /** Reports a call that was interrupted, timed out or never started. */
  abandon(_turn: Turn): void {
    this.#inFlight--
  }

  /** Calls a second that it allows. Infinity while it is not pacing. */
  get rate(): number {
    return this.#rate
  }

  /** Whether it is the same as a new one. */
  isIdle(now: number): boolean {
    return this.#inFlight === 0 && now >= this.#forgetAt
  }

  #slotAt(): number {
    if (this.#inFlight + 1 <= this.#concurrency) return -Infinity
    if (this.#concurrencyStreak < STALE_AFTER) return Infinity
    return this.#lastStart + REFUSAL_TIME * Math.log2((this.#inFlight + 1) / this.#concurrency)
  }

  #forget(): void {
    this.#rate = Infinity
    this.#concurrency = Math.max(FIRST_CONCURRENCY, this.#inFlight)
    this.#rateStreak = this.#concurrencyStreak = STALE_AFTER
    this.#pause = 0
  }
}
