// Finds a service's limits from its refusals. It has no timer: the caller gives it the time, in milliseconds.
//
// It keeps two limits, a rate and a concurrency. A limit rises only while it holds calls back, and a refusal cuts one of
// them. The calls between two cuts are a round. bench/simulate/throttle measures the constants: run it after a change.

/** Calls that may be in flight before anything is known. */
const FIRST_CONCURRENCY = 64
/** An open concurrency doubles in this time. It goes by time, since a refusal is quick even when a success is slow. */
const DOUBLING_TIME = 300
/** A concurrency that has been cut opens again once this many calls have waited for it. */
const REOPEN_AFTER = 22

/** The first rate is this multiple of the last second's calls, since a cut mends it faster than growth would. */
const FIRST_RATE_MARGIN = 1.5
/** The lowest first rate, since a refusal in light traffic says little about the limit. */
const LOWEST_FIRST_RATE = 5
/** The share of the rate that a cut takes. It takes less if the server gives a wait, which slows the calls too. */
const CUT = 0.11
const CUT_WITH_WAIT = 0.06
/** Added to a round's accepted calls, so that bad luck in a short round does not cut deep. */
const BENEFIT_OF_DOUBT = 8

/** The rate grows by one step for each call that it holds back, but no more often than answers can show the result. */
const STEP_TIME = 110
/** A step adds little just after a cut, when the limit is near, and more as the limit proves to be further away. */
const LEAST_GROWTH = 0.002
const MOST_GROWTH = 0.12
const CAUTIOUS_STEPS = 25
/** The steps that the first rate starts from, since it is only a guess. */
const HEAD_START = 40
/** Timers fire late, so calls may catch up by this much. */
const CATCH_UP = 20

/** A refusal pauses everyone for this many intervals between calls. It doubles while every probe is refused. */
const PAUSE_INTERVALS = 2.5
const LONGEST_PAUSE = 30_000
/** After a refused probe, the next goes alone for this long. */
const PROBE_TIME = 100
/** One call goes through at least this often, since the server's wait may be wrong. */
const LONGEST_HOLD = 60_000
/** After this long with no refusal and no call held back, everything is forgotten. */
const MEMORY = 60_000

/** What the controller knew when a call started. */
export interface Turn {
  /** Calls are numbered in the order that they start. */
  readonly number: number
  /** Calls in flight, with this one. */
  readonly inFlight: number
}

/** Counts the events of about the last second. */
class Meter {
  count = 0
  latest = -Infinity

  add(now: number): number {
    this.count = this.count * Math.exp((this.latest - now) / 1000) + 1
    this.latest = now
    return this.count
  }
}

/** Decides when each call to one service may start. */
export class Controller {
  #rate = Infinity
  #concurrency = FIRST_CONCURRENCY
  /** Steps of growth since the rate was cut. */
  #steps = HEAD_START
  /** Calls that must still wait for the concurrency before it opens. */
  #untilOpen = 0
  /** The limit that the next call has waited for. */
  #heldBy: "rate" | "concurrency" | undefined

  #inFlight = 0
  #started = 0
  readonly #starts = new Meter()
  readonly #accepts = new Meter()
  /** The most calls that were accepted in a second. */
  #bestRate = 0
  /** The last call that started before pacing began, and the last before this round. */
  #lastUnpaced = 0
  #lastBeforeRound = 0
  /** Refusals that have cut nothing yet. The next cut of the rate counts them. */
  #uncounted = 0

  #nextStart = -Infinity
  #holdUntil = -Infinity
  #pause = 0
  #isProbing = false
  #forgetAt = -Infinity

  /** Calls a second that it allows. Infinity while it is not pacing. */
  get rate(): number {
    return this.#rate
  }

  /**
   * Milliseconds until a call may start: 0 if now, Infinity if only a call's end can free one. Ask only when a call
   * wants to start, because a result above 0 counts as a call held back.
   */
  delay(now: number): number {
    const isBehindSlowCalls = this.#heldBy === "concurrency" && this.#inFlight > 0
    if (now >= this.#forgetAt && !isBehindSlowCalls) this.#forget()
    const slotAt = this.#slotAt()
    const at = Math.max(slotAt, this.#nextStart, this.#holdUntil)
    if (at <= now) return 0
    if (at === this.#holdUntil) this.#heldBy = undefined
    else this.#heldBy = at === slotAt ? "concurrency" : "rate"
    this.#remember(at === Infinity ? now : at)
    return at - now
  }

  /** Reports that a call starts, after `delay` gave 0. */
  start(now: number): Turn {
    if (this.#heldBy) this.#raise(now)
    if (this.#isProbing) this.#holdUntil = now + PROBE_TIME
    this.#isProbing = false
    this.#starts.add(now)
    this.#nextStart = Math.max(this.#nextStart, now - CATCH_UP) + 1000 / this.#rate
    this.#concurrency = Math.max(this.#concurrency, ++this.#inFlight)
    return { number: ++this.#started, inFlight: this.#inFlight }
  }

  /** Reports any outcome that is not a refusal for a rate limit. */
  accept(_turn: Turn, now: number): void {
    this.#inFlight--
    this.#bestRate = Math.max(this.#bestRate, this.#accepts.add(now))
  }

  /** Reports a refusal. `askedWait` is the server's wait, or 0. */
  refuse(turn: Turn, now: number, askedWait: number): void {
    // A later call can overtake this one on the way, and take its place.
    const crowd = Math.max(turn.inFlight, this.#inFlight--)
    const isCrowded = askedWait === 0 && turn.inFlight > 1 && crowd + 1 > this.#concurrency
    let pause = 0
    if (this.#rate === Infinity || turn.number <= this.#lastUnpaced) pause = this.#guess(askedWait)
    else if (turn.number <= this.#lastBeforeRound) this.#uncounted++
    else if (isCrowded) this.#cutConcurrency(crowd)
    else pause = this.#cutRate(turn, askedWait)
    this.#holdUntil = Math.max(this.#holdUntil, now + Math.max(pause, Math.min(askedWait, LONGEST_HOLD)))
    this.#remember(this.#holdUntil)
  }

  /** Reports a call that was interrupted, timed out or never started. */
  abandon(_turn: Turn): void {
    this.#inFlight--
  }

  /** Whether it has forgotten everything and no call is in flight, so that a new one can take its place. */
  isIdle(now: number): boolean {
    return this.#inFlight === 0 && now >= this.#forgetAt
  }

  /** When the concurrency will have room for another call, if none ends first. */
  #slotAt(): number {
    const needed = (this.#inFlight + 1) / this.#concurrency
    if (needed <= 1) return -Infinity
    return this.#untilOpen > 0 ? Infinity : this.#starts.latest + DOUBLING_TIME * Math.log2(needed)
  }

  #raise(now: number): void {
    const elapsed = now - this.#starts.latest
    if (this.#heldBy === "rate") {
      const step = Math.min(1, elapsed / STEP_TIME)
      this.#steps += step
      this.#rate *= 1 + step * Math.min(MOST_GROWTH, LEAST_GROWTH * (1 + (this.#steps / CAUTIOUS_STEPS) ** 3))
    } else if (this.#untilOpen > 0) this.#untilOpen--
    else if (this.#inFlight + 1 > this.#concurrency) this.#concurrency *= 2 ** Math.min(1, elapsed / DOUBLING_TIME)
    this.#heldBy = undefined
    this.#remember(now)
  }

  /** Sets both limits from the unpaced calls, less each one that is refused. Returns the pause. */
  #guess(askedWait: number): number {
    if (this.#rate === Infinity) {
      this.#rate = FIRST_RATE_MARGIN * this.#starts.count
      this.#lastUnpaced = this.#lastBeforeRound = this.#started
    }
    this.#rate = Math.max(LOWEST_FIRST_RATE, this.#bestRate, this.#rate - FIRST_RATE_MARGIN)
    if (askedWait === 0) this.#concurrency = Math.max(1, this.#inFlight)
    return (PAUSE_INTERVALS * 1000) / this.#rate
  }

  #cutConcurrency(crowd: number): void {
    this.#concurrency = crowd - 1
    this.#untilOpen = REOPEN_AFTER
    this.#lastBeforeRound = this.#started
    this.#uncounted = 0
  }

  /** Returns the pause. A round with nothing accepted says nothing about the rate, so it only lengthens the pause. */
  #cutRate(turn: Turn, askedWait: number): number {
    const accepted = turn.number - this.#lastBeforeRound - 1
    this.#lastBeforeRound = this.#started
    this.#isProbing = accepted === 0
    if (this.#isProbing) this.#uncounted++
    else {
      const share = (accepted + BENEFIT_OF_DOUBT) / (accepted + BENEFIT_OF_DOUBT + this.#uncounted)
      this.#rate = Math.max(1000 / LONGEST_HOLD, this.#rate * share * (1 - (askedWait > 0 ? CUT_WITH_WAIT : CUT)))
      this.#steps = this.#uncounted = this.#pause = 0
    }
    this.#pause = Math.min(LONGEST_PAUSE, Math.max((PAUSE_INTERVALS * 1000) / this.#rate, 2 * this.#pause))
    return this.#pause
  }

  #remember(busyUntil: number): void {
    this.#forgetAt = Math.max(this.#forgetAt, busyUntil + MEMORY)
  }

  #forget(): void {
    this.#rate = Infinity
    this.#concurrency = Math.max(FIRST_CONCURRENCY, this.#inFlight)
    this.#steps = HEAD_START
    this.#untilOpen = this.#bestRate = this.#uncounted = this.#pause = 0
    this.#heldBy = undefined
    this.#isProbing = false
  }
}
