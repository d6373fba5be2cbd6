// Decides how many retries a dependency can use, from the outcomes of its calls. It is a plain state machine: it has no
// timer, and is told the time, in milliseconds. docs/outages.md explains it.
//
//   starting ──(the success rate falls)──▶ steady
//      ▲  └──────(failures in a row)──┐      │
//      └──(any success)── down ◀──────┴──────┘
import { LinkedList, type Node } from "../guards/linkedList.ts"

const FIRST_LIMIT = 6
const SHRINK = 0.7
const GROW = 1.25
/** A retry that fails keeps its slot this much longer, so that fast refusals cannot make a flood. */
const COOL_DOWN = 1000
/** A retry that has not failed after this long is taken to have succeeded, as it may be a connection that stays open. */
const LEASE = 10_000
/** Calls that fail more slowly than that lengthen the lease, up to about this. */
const SLOWEST_FAILURE = 120_000
/** Starts are never spread further apart, so that a few slow calls cannot hold up quick ones. */
const LONGEST_GAP = 100
const [SMALLEST_ROUND, LARGEST_ROUND] = [4, 50]
/** First attempts are judged this many at a time. */
const FIRST_ATTEMPTS_SAMPLE = 100
/** The retries that each successful first attempt earns, whatever the limit, and the most that can be saved. */
const [EARNED, MOST_SAVED] = [0.2, 5]
const [SHORTEST_PROBE_WAIT, LONGEST_PROBE_WAIT] = [1000, 30_000]

/** Compares each sample of outcomes with the best recent success rate. */
class SuccessRate {
  #best = 0
  #average: number | undefined

  /** Takes a sample, and says whether it is worse than chance can explain. */
  hasFallen(successes: number, size: number): boolean {
    const rate = successes / size
    const noise = 2 * Math.sqrt((this.#best * (1 - this.#best)) / size) + 0.02
    const hasFallen = rate < this.#best - noise
    // The dependency may simply have become worse, so the best is slowly forgotten.
    if (hasFallen) this.#best -= 0.15 * (this.#best - rate)
    // An average, so that one lucky sample does not become the standard.
    this.#average = this.#average === undefined ? rate : this.#average + 0.25 * (rate - this.#average)
    this.#best = Math.max(this.#best, this.#average)
    return hasFallen
  }
}

/** The first retries that start under a new limit. Their outcomes decide the next one. */
interface Round {
  readonly size: number
  started: number
  finished: number
  succeeded: number
  /** Whether a retry had to wait, which shows that the limit was in use. */
  wasLimited: boolean
  /** Whether first attempts began to fail more often, which shows that the retries crowd them out. */
  harmedFirstAttempts: boolean
}

const roundFor = (limit: number): Round => ({
  size: Math.min(LARGEST_ROUND, Math.max(SMALLEST_ROUND, Math.floor(limit))),
  started: 0,
  finished: 0,
  succeeded: 0,
  wasLimited: false,
  harmedFirstAttempts: false
})

/** A retry in flight. */
export interface Slot {
  readonly startedAt: number
  readonly round: Round | undefined
  /** Its place among the running retries, for as long as it counts against the limit. */
  place: Node<Slot> | undefined
}

/** How many failures in a row mean that a dependency is down, for the share of calls that had been succeeding. */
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

  /** Oldest first. */
  readonly #running = new LinkedList<Slot>()
  /** The times at which the slots of failed retries become free, soonest first. */
  readonly #coolingDown = new LinkedList<number>()
  #latency: number | undefined
  /** How long the slowest failure since the last success took. */
  #slowFailure = 0
  /** When the next retry may start, so that starts are spread over the latency. */
  #nextStart = -Infinity
  #earned = 0

  /** The share of recent calls that succeeded. */
  #health = 1
  /** The present run of failures. */
  #streak: { readonly since: number; left: number; latest: number } | undefined
  #lastProbe = 0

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

  /** Milliseconds until a retry may start, unless an outcome comes first. 0 means now. */
  delay(now: number): number {
    this.#expire(now)
    const leaseEnds = (this.#running.first?.value.startedAt ?? Infinity) + this.#leaseLength()
    if (this.isDown) return Math.max(this.#probeDelay(now), this.isBusy ? leaseEnds - now : 0)
    if (this.#earned >= 1) return 0
    const isFull = this.#running.size + this.#coolingDown.size >= this.limit
    const freeAt = isFull ? Math.min(leaseEnds, this.#coolingDown.first?.value ?? Infinity) : this.#nextStart
    if (freeAt > now) this.#round.wasLimited = true
    return Math.max(0, freeAt - now)
  }

  /** Counts a retry that starts now. */
  start(now: number): Slot {
    const latency = this.#latency ?? 0
    // A little faster than the slots become free, so that the spreading alone never holds retries back.
    const gap = Math.min(LONGEST_GAP, (0.8 * latency) / this.#limit)
    // Timers have whole milliseconds, so a start may be made up for that long.
    this.#nextStart = Math.min(Math.max(this.#nextStart, now - 1) + gap, now + latency)
    this.#earned = Math.max(0, this.#earned - 1)
    this.#lastProbe = now
    const round = !this.isDown && this.#round.started < this.#round.size ? this.#round : undefined
    if (round) round.started++
    const slot: Slot = { startedAt: now, round, place: undefined }
    slot.place = this.#running.add(slot)
    return slot
  }

  /** Takes the outcome of a retry. */
  finish(slot: Slot, isSuccess: boolean, now: number): void {
    const took = now - slot.startedAt
    if (isSuccess) this.#slowFailure = 0
    else if (took <= SLOWEST_FAILURE) this.#slowFailure = Math.max(this.#slowFailure, took)
    if (isSuccess && took < this.#leaseLength())
      this.#latency = this.#latency === undefined ? took : this.#latency + 0.2 * (took - this.#latency)
    if (this.#free(slot)) {
      if (!isSuccess) this.#coolingDown.add(now + COOL_DOWN)
      this.#countInRound(slot, isSuccess)
    }
    this.#watchHealth(isSuccess, now)
  }

  /** Frees the slot of a retry that will have no outcome. */
  abandon(slot: Slot): void {
    if (this.#free(slot) && slot.round) slot.round.started--
  }

  /** Takes the outcome of a first attempt. */
  observe(isSuccess: boolean, now: number): void {
    if (isSuccess) this.#earned = Math.min(MOST_SAVED, this.#earned + EARNED)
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

  /** Probes are an eighth of the outage's length apart. */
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

  /** False if the slot was free already. */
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
    // Random failures do not get worse with more load, and overload does.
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
      // A burst of failures that is over within a second was no outage.
      if (this.#streak && this.isDown && now - this.#streak.since > COOL_DOWN) this.#startAgain()
      this.#streak = undefined
      this.#health += 0.05 * (1 - this.#health)
      return
    }
    // After a long silence, old failures say nothing of how long this outage has lasted.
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
