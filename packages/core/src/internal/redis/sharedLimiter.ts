// A limiter whose counts are kept in Redis. A local sliding window counts this process's share, and decides in Redis's
// place while Redis is down.
import type { Eventually } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import { millisOf } from "../engine/time.ts"
import { alarm } from "../guards/alarm.ts"
import type { WindowLimiter } from "../budget/windowLimiter.ts"
import { SlidingWindow } from "../budget/slidingWindow.ts"
import { type Permit, type OnPermit, WaitQueue } from "../budget/waitQueue.ts"
import type { BudgetSettings } from "../budget/settings.ts"
import type { Run } from "../engine/run.ts"
import type { Answer, Request } from "./store.ts"

/** What the limiters of one budget share. */
export interface Connection {
  readonly clock: Clock
  readonly context: Context<never>
  readonly isDown: () => boolean
  readonly isClosed: () => boolean
  /** Sends a request to Redis. Returns `undefined` if it fails or times out. */
  readonly send: (path: string, request: Request) => Effect.Effect<Answer | undefined>
  /** The limiters that have runs or refunds still to report to Redis. */
  readonly withUnsent: Set<SharedLimiter>
  /** The limiters that have runs in their queue. */
  readonly withQueues: Set<SharedLimiter>
}

/** Milliseconds to wait before asking again, after Redis has granted fewer retries than were wanted. */
const PAUSE = 50
/** With many queues, the pause is this much for each, so that together they ask at most 200 times a second. */
const PAUSE_PER_QUEUE = 5

/** A run that is waiting for Redis's answer, and is not in the queue. */
interface Asker {
  readonly run: Run
  /** Receives the permit, or `undefined` if Redis refused. */
  readonly onAnswer: (permit: Permit | undefined) => void
  hasLeft: boolean
}

/** The limiter of a budget, or of one of its keys. */
export class SharedLimiter implements WindowLimiter {
  readonly window: SlidingWindow
  readonly queue = new WaitQueue(() => this.#serve())
  readonly #connection: Connection
  readonly #path: string
  readonly #settings: BudgetSettings
  #runs = 0
  #refunds = new Map<number, number>()
  /** The runs to include in the next request to Redis. */
  #askers: Array<Asker> = []
  #pausedUntil = -Infinity
  #isAsking = false
  #cancelAlarm: (() => void) | undefined

  constructor(connection: Connection, path: string, settings: BudgetSettings) {
    this.#connection = connection
    this.#path = path
    this.#settings = settings
    this.window = new SlidingWindow(settings)
  }

  started(run: Run): void {
    this.window.started(run.clock)
    if (this.#connection.isDown()) return
    this.#runs++
    this.#reportLater()
  }

  acquire(run: Run, onPermit: OnPermit, canWait: boolean): Eventually<boolean> {
    if (this.#connection.isDown()) {
      const isAllowed = this.window.allows(run.clock)
      if (isAllowed) onPermit(this.#permit(run.clock, undefined))
      return isAllowed
    }
    if (canWait && this.#untilNextRequest() > 0) return false
    // The request goes on if the run is interrupted, so that its grant is not lost and a Redis timeout is noticed.
    return Effect.callback((resume) => {
      const onAnswer: Asker["onAnswer"] = (permit) => {
        if (permit) onPermit(permit)
        resume(Effect.succeed(permit !== undefined))
      }
      const asker = { run, onAnswer, hasLeft: false }
      if (this.#settings.wait > 0) {
        this.#askers.push(asker)
        this.#serve()
      } else this.#whenAnswered(this.ask(1), (answer) => this.#share(answer, [asker]))
      return Effect.sync(() => void (asker.hasLeft = true))
    })
  }

  /** Drops the runs that have not been reported to Redis. If sent after an outage, they would count as recent. */
  forgetRuns(): void {
    this.#runs = 0
  }

  /**
   * Reports the unsent runs and refunds, and asks for `wanted` retries. A failed report is not sent again, because
   * counting too few runs or refunds can only make the budget stricter.
   */
  ask(wanted: number): Effect.Effect<Answer | undefined> {
    return Effect.suspend(() => {
      const request = { runs: this.#runs, wanted, refunds: this.#refunds }
      this.#runs = 0
      this.#refunds = new Map()
      this.#connection.withUnsent.delete(this)
      return this.#connection.send(this.#path, request)
    })
  }

  #permit(clock: Clock, answer: Answer | undefined): Permit {
    const local = this.window.spent(clock)
    return () => {
      // Without `refund`, a granted retry stays counted even if it is never used.
      if (!this.#settings.refund) return
      local.retries--
      if (answer) this.#refund(answer.slice, 1)
      // The refund made room, so shorten this queue's pause if the queues of other keys had made it long.
      if (this.#untilNextRequest() <= PAUSE) return
      this.#pausedUntil = millisOf(this.#connection.clock) + PAUSE
      this.#serve()
    }
  }

  /** Saves a refund to send with the next request, so that no run waits for it. */
  #refund(slice: number, retries: number): void {
    this.#refunds.set(slice, (this.#refunds.get(slice) ?? 0) + retries)
    this.#reportLater()
  }

  #reportLater(): void {
    // Once the Scope has closed nothing empties the set, so adding to it would leak memory.
    if (!this.#connection.isClosed()) this.#connection.withUnsent.add(this)
  }

  #untilNextRequest(): number {
    return this.#pausedUntil - millisOf(this.#connection.clock)
  }

  /** Asks Redis for permits on behalf of all the waiting runs, with one request in flight at a time. */
  #serve(): void {
    const { clock, withQueues } = this.#connection
    const { first } = this.queue
    if (first) withQueues.add(this)
    else withQueues.delete(this)
    if (this.#isAsking) return
    this.#cancelAlarm?.()
    this.#cancelAlarm = undefined
    const delay = this.#untilNextRequest()
    if (this.#askers.length > 0 || (first && delay <= 0)) this.#askForAll()
    else if (first) this.#cancelAlarm = alarm({ clock, context: first.context }, delay, () => this.#askForAll())
  }

  #askForAll(): void {
    const { clock, isDown, withQueues } = this.#connection
    const askers = this.#askers.splice(0)
    const wanted = this.queue.size + askers.length
    this.#isAsking = true
    this.#whenAnswered(isDown() ? Effect.undefined : this.ask(wanted), (answer) => {
      const isShort = !answer || answer.granted < wanted
      this.#pausedUntil = isShort ? millisOf(clock) + Math.max(PAUSE, PAUSE_PER_QUEUE * withQueues.size) : -Infinity
      this.#share(answer, askers)
      this.#isAsking = false
      this.#serve()
    })
  }

  #whenAnswered(request: Effect.Effect<Answer | undefined>, act: (answer: Answer | undefined) => void): void {
    Effect.runForkWith(this.#connection.context)(Effect.map(request, act))
  }

  /**
   * Hands out the permits that Redis granted, to the queue first. If Redis did not answer, the local window decides.
   */
  #share(answer: Answer | undefined, askers: ReadonlyArray<Asker>): void {
    let left = answer?.granted ?? 0
    const take = ({ clock }: Run): Permit | undefined => {
      if (answer ? left <= 0 : !this.window.allows(clock)) return undefined
      left--
      return this.#permit(clock, answer)
    }
    for (let run = this.queue.first; run; run = this.queue.first) {
      const permit = take(run)
      if (!permit) break
      this.queue.admit(permit)
    }
    for (const { hasLeft, run, onAnswer } of askers) if (!hasLeft) onAnswer(take(run))
    // Refund the permits that are left over because their runs stopped waiting before the answer came.
    if (answer && left > 0 && (this.#settings.refund || this.#settings.wait > 0)) this.#refund(answer.slice, left)
  }
}
