// Decides how many retries may be in flight to a dependency, from the outcomes of its calls. It is a plain state
// machine with no timer: callers pass in the time, in milliseconds.
//
//   starting ──(the success rate falls)──▶ steady
//      ▲  └──────(failures in a row)──┐      │
//      └──(any success)── down ◀──────┴──────┘
//
// Each retry holds a slot, and retries are judged in rounds, much as a TCP connection finds its speed.
//
// - Starting: the limit doubles after each round in which the success rate held up and some retry had to wait.
// - Steady: the limit shrinks if the success rate falls, or if first attempts begin to fail more often. Otherwise it
//   grows, while retries are waiting. Load makes overload worse but not random failures, so a flaky dependency keeps
//   its retries.
// - Down: one retry at a time goes through as a probe, with longer pauses as the outage goes on.
import { LinkedList, type Node } from "../guards/linkedList.ts"

const FIRST_LIMIT = 6
const SHRINK = 0.7
const GROW = 1.25
/** A failed retry keeps its slot this much longer, so that calls which fail quickly cannot flood the dependency. */
const COOL_DOWN = 1000
/** A burst of failures that ends sooner than this is not an outage. */
const SHORTEST_OUTAGE = 1000
/** A retry still running after this long counts as a success and loses its slot, as it may be a lasting connection. */
const LEASE = 10_000
/** A slow failure lengthens the lease, unless it took longer than this. */
const SLOWEST_FAILURE = 120_000
/** The longest gap between the starts of two retries, so that a few slow calls cannot hold up quick ones. */
const LONGEST_GAP = 100
const [SMALLEST_ROUND, LARGEST_ROUND] = [4, 50]
/** The success rate of first attempts is measured over samples of this size. */
const FIRST_ATTEMPTS_SAMPLE = 100
/** Each successful first attempt earns a fraction of a retry that may exceed the limit. Only a few can be saved up. */
const [EARNED, MOST_SAVED] = [0.2, 5]
const [SHORTEST_PROBE_WAIT, LONGEST_PROBE_WAIT] = [1000, 30_000]

/** Compares each sample of outcomes with the best recent success rate. */
class SuccessRate {
  #best = 0
  #average: number | undefined

  /** Records a sample, and returns whether its success rate is further below the best than chance can explain. */
  hasFallen(successes: number, size: number): boolean {
    const rate = successes / size
    const noise = 2 * Math.sqrt((this.#best * (1 - this.#best)) / size) + 0.02
    const hasFallen = rate < this.#best - noise
    // The dependency may have become worse for good, so move the best rate slowly toward the current one.
    if (hasFallen) this.#best -= 0.15 * (this.#best - rate)
    // Take the best of a moving average, so that one lucky sample does not set the standard.
    this.#average = this.#average === undefined ? rate : this.#average + 0.25 * (rate - this.#average)
    this.#best = Math.max(this.#best, this.#average)
    return hasFallen
  }
}

/** A sample of retries: the first few that start under a new limit. Their outcomes decide the next limit. */
interface Round {
  readonly size: number
  started: number
  finished: number
  succeeded: number
  /** Whether a retry had to wait. If none did, there is no reason to raise the limit. */
  wasLimited: boolean
  /** Whether first attempts began to fail more often, which suggests that the retries are crowding them out. */
  harmedFirstAttempts: boolean
  /** How many more first attempts succeeded than failed during the round. */
  firstAttemptsLead: number
}

const roundFor = (limit: number): Round => ({
  size: Math.min(LARGEST_ROUND, Math.max(SMALLEST_ROUND, Math.floor(limit))),
  started: 0,
  finished: 0,
  succeeded: 0,
  wasLimited: false,
  harmedFirstAttempts: false,
  firstAttemptsLead: 0
})

/** A retry in flight. */
export interface Slot {
  readonly startedAt: number
  readonly round: Round | undefined
  /** Its node in the list of running retries. Unset once it no longer counts against the limit. */
  place: Node<Slot> | undefined
}

/**
 * How many failures in a row mean that a dependency is down. `health` is its recent success rate: the lower that is,
 * the more likely a streak is by chance, so the longer it must be.
 */
const failuresToBeDown = (health: number): number => {
  if (health > 0.95) return 5
  return health > 0.5 ? 20 : 40
}

/** The limit on retries in flight, for one dependency. */
export class Controller {
  #limit = FIRST_LIMIT
  #isStarting = true
  #round = roundFor(FIRST_LIMIT)
  #retries = new SuccessRate()
  readonly #firstAttempts = { rate: new SuccessRate(), finished: 0, succeeded: 0 }

  /** The retries in flight, oldest first. */
  readonly #running = new LinkedList<Slot>()
  /** The times at which the slots of failed retries become free, soonest first. */
  readonly #coolingDown = new LinkedList<number>()
  #latency: number | undefined
  /** How long the slowest failure since the last success took. */
  #slowFailure = 0
  /** The earliest time for the next retry. Starts are spread over one call's latency, to avoid bursts. */
  #nextStart = -Infinity
  #earned = 0

  /** The share of recent calls that succeeded. */
  #health = 1
  /** The current streak of failures: when it began, how many more mean "down", and when the latest came. */
  #streak: { readonly since: number; left: number; latest: number } | undefined
  #lastProbe = 0
  #lastSuccess = -Infinity

  /** The most retries that may be in flight. */
  get limit(): number {
    return this.isDown ? 1 : Math.floor(this.#limit)
  }

  get isDown(): boolean {
    return this.#streak !== undefined && this.#streak.left <= 0
  }

  get isBusy(): boolean {
    return this.#running.size > 0
  }

  /**
   * Whether a run keeps failing while other calls succeed, so that the fault may be its own. `failingSince` is when its
   * first retry failed.
   */
  isSuspect(failingSince = Infinity): boolean {
    return failingSince < this.#lastSuccess
  }

  /** Uses up a retry that first attempts have earned, if there is one. It may start whatever `delay` says. */
  spendEarned(): boolean {
    if (this.#earned < 1) return false
    this.#earned--
    return true
  }

  /** Milliseconds until a retry may start, or 0 if one may start now. A new outcome can change the answer. */
  delay(now: number): number {
    this.#expire(now)
    const leaseEnds = (this.#running.first?.value.startedAt ?? Infinity) + this.#leaseLength()
    if (this.isDown) return Math.max(this.#probeDelay(now), this.isBusy ? leaseEnds - now : 0)
    // The queue gets only the earned retries that cannot be saved.
    if (this.#earned >= MOST_SAVED) return 0
    const isFull = this.#running.size + this.#coolingDown.size >= this.limit
    const freeAt = isFull ? Math.min(leaseEnds, this.#coolingDown.first?.value ?? Infinity) : this.#nextStart
    if (freeAt > now) this.#round.wasLimited = true
    return Math.max(0, freeAt - now)
  }

  /** Records that a retry starts now, and returns its slot. */
  start(now: number): Slot {
    const latency = this.#latency ?? 0
    // Start retries a little faster than slots become free, so that the pacing alone never holds them back.
    const gap = Math.min(LONGEST_GAP, (0.8 * latency) / this.#limit)
    // Timers fire on whole milliseconds, so let the pacing catch up by as much as one millisecond.
    this.#nextStart = Math.min(Math.max(this.#nextStart, now - 1) + gap, now + latency)
    if (this.#earned >= MOST_SAVED) this.#earned--
    this.#lastProbe = now
    const round = !this.isDown && this.#round.started < this.#round.size ? this.#round : undefined
    if (round) round.started++
    const slot: Slot = { startedAt: now, round, place: undefined }
    slot.place = this.#running.add(slot)
    return slot
  }

  /** Records the outcome of a retry. */
  finish(slot: Slot, isSuccess: boolean, now: number, failingSince?: number): void {
    const took = now - slot.startedAt
    if (isSuccess) this.#slowFailure = 0
    else if (took <= SLOWEST_FAILURE) this.#slowFailure = Math.max(this.#slowFailure, took)
    if (isSuccess && took < this.#leaseLength())
      this.#latency = this.#latency === undefined ? took : this.#latency + 0.2 * (took - this.#latency)
    const isSuspect = this.isSuspect(failingSince)
    if (this.#free(slot)) {
      if (!isSuccess) this.#coolingDown.add(now + COOL_DOWN)
      // Overload would hurt first attempts too. While they succeed, a suspect's failure is not held against the limit.
      const isExcused = isSuspect && this.#round.firstAttemptsLead > this.#round.size / 2
      this.#countInRound(slot, isSuccess || isExcused)
    }
    // A suspect's failure can add to a streak but not begin one, or the last runs of a batch would look like an outage.
    if (isSuccess || this.#streak || !isSuspect) this.#watchHealth(isSuccess, now)
  }

  /** Frees the slot of a retry that will have no outcome. */
  abandon(slot: Slot): void {
    if (this.#free(slot) && slot.round) slot.round.started--
  }

  /** Records the outcome of an attempt that held no slot, which is usually a first attempt. */
  observe(isSuccess: boolean, now: number): void {
    if (isSuccess) this.#earned = Math.min(MOST_SAVED, this.#earned + EARNED)
    this.#round.firstAttemptsLead += isSuccess ? 1 : -1
    const sample = this.#firstAttempts
    if (!this.isDown) {
      if (isSuccess) sample.succeeded++
      if (++sample.finished === FIRST_ATTEMPTS_SAMPLE) {
        this.#round.harmedFirstAttempts = sample.rate.hasFallen(sample.succeeded, sample.finished)
        sample.finished = sample.succeeded = 0
      }
    }
    this.#watchHealth(isSuccess, now)
  }

  /** Milliseconds until the next probe. The gap is an eighth of the outage so far, within fixed bounds. */
  #probeDelay(now: number): number {
    const eighth = (this.#lastProbe - (this.#streak?.since ?? now)) / 8
    return Math.max(0, this.#lastProbe + Math.min(LONGEST_PROBE_WAIT, Math.max(SHORTEST_PROBE_WAIT, eighth)) - now)
  }

  #leaseLength(): number {
    return Math.max(LEASE, 4 * (this.#latency ?? 0), 1.5 * this.#slowFailure)
  }

  #expire(now: number): void {
    const [cooling, running] = [this.#coolingDown, this.#running]
    while (cooling.first && cooling.first.value <= now) cooling.remove(cooling.first)
    while (running.first && running.first.value.startedAt + this.#leaseLength() <= now) {
      const slot = running.first.value
      this.#free(slot)
      this.#countInRound(slot, true)
      this.#watchHealth(true, now)
    }
  }

  /** Frees a slot. Returns false if it was already free. */
  #free(slot: Slot): boolean {
    if (!slot.place) return false
    this.#running.remove(slot.place)
    slot.place = undefined
    return true
  }

  #countInRound({ round }: Slot, isSuccess: boolean): void {
    if (round !== this.#round) return
    if (isSuccess) round.succeeded++
    if (++round.finished < round.size) return
    // A falling success rate means overload, because random failures do not become more likely with more load.
    if (this.#retries.hasFallen(round.succeeded, round.size) || round.harmedFirstAttempts) {
      this.#limit = Math.max(1, this.#limit * SHRINK)
      this.#isStarting = false
    } else if (round.wasLimited && round.succeeded > 0) {
      this.#limit = Math.max(this.#limit + 1, this.#limit * (this.#isStarting ? 2 : GROW))
    }
    this.#round = roundFor(this.#limit)
  }

  #watchHealth(isSuccess: boolean, now: number): void {
    if (isSuccess) {
      // Start afresh after an outage.
      if (this.#streak && this.isDown && now - this.#streak.since > SHORTEST_OUTAGE) this.#startAgain()
      this.#streak = undefined
      this.#lastSuccess = now
      this.#health += 0.05 * (1 - this.#health)
      return
    }
    // After a long time without calls, old failures say nothing about how long this outage has lasted.
    if (this.#streak && now - this.#streak.latest > 10 * LONGEST_PROBE_WAIT) this.#streak = undefined
    this.#streak ??= { since: now, left: failuresToBeDown(this.#health), latest: now }
    this.#streak.latest = now
    if (this.isDown) return
    this.#health -= 0.05 * this.#health
    if (--this.#streak.left > 0) return
    this.#lastProbe = now
    this.#earned = 0
  }

  #startAgain(): void {
    this.#limit = FIRST_LIMIT
    this.#isStarting = true
    this.#round = roundFor(FIRST_LIMIT)
    this.#retries = new SuccessRate()
    this.#firstAttempts.finished = this.#firstAttempts.succeeded = 0
  }
}
