// A count that Redis keeps. A local ledger follows this process's part of it, and takes over while Redis is down.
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
import type { GuardedRun as Run } from "../policy/guards.ts"
import type { Answer, Request } from "./store.ts"

/** What the counts of one budget share. */
export interface Connection {
  readonly clock: Clock
  readonly context: Context<never>
  readonly isDown: () => boolean
  readonly isClosed: () => boolean
  /** Gives Redis's answer, or `undefined` if there is none. */
  readonly send: (path: string, request: Request) => Effect.Effect<Answer | undefined>
  /** The counts that have something to tell Redis. */
  readonly withUnsent: Set<SharedLimiter>
  /** The counts that have runs in the queue. */
  readonly withQueues: Set<SharedLimiter>
}

/** The pause after Redis has granted less than was wanted. */
const PAUSE = 50
/** With many queues, as under many keys, each adds this much. So together they ask at most 200 times a second. */
const PAUSE_PER_QUEUE = 5

/** A run that is waiting for Redis's answer, and is not in the queue. */
interface Asker {
  readonly run: Run
  /** Is given a grant, or none. */
  readonly tell: (permit: Permit | undefined) => void
  hasLeft: boolean
}

/** The count of a budget, or of one of its keys. */
export class SharedLimiter implements WindowLimiter {
  readonly window: SlidingWindow
  readonly queue = new WaitQueue(() => this.#serve())
  readonly #connection: Connection
  readonly #path: string
  readonly #settings: BudgetSettings
  #runs = 0
  #refunds = new Map<number, number>()
  /** Those for the next question. */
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
    if (canWait && this.#untilNextQuestion() > 0) return false
    // The question outlives a run that is interrupted, so that its grant is not lost and a silent Redis is noticed.
    return Effect.callback((resume) => {
      const tell: Asker["tell"] = (permit) => {
        if (permit) onPermit(permit)
        resume(Effect.succeed(permit !== undefined))
      }
      const asker = { run, tell, hasLeft: false }
      if (this.#settings.wait > 0) {
        this.#askers.push(asker)
        this.#serve()
      } else this.#whenAnswered(this.ask(1), (answer) => this.#share(answer, [asker]))
      return Effect.sync(() => void (asker.hasLeft = true))
    })
  }

  /** Drops the runs that Redis has not heard of. Sent after an outage, they would count as new. */
  forgetRuns(): void {
    this.#runs = 0
  }

  /** Tells Redis the news, and asks for retries. News is never sent twice: too few runs or refunds is the safe side. */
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
      // With no refunds, what Redis has counted stays counted.
      if (!this.#settings.refund) return
      local.retries--
      if (answer) this.#refund(answer.slice, 1)
      // There is room again, so this line need not sit out a pause that other keys have made long.
      if (this.#untilNextQuestion() <= PAUSE) return
      this.#pausedUntil = millisOf(this.#connection.clock) + PAUSE
      this.#serve()
    }
  }

  /** A refund goes with the next message, so it delays no one. */
  #refund(slice: number, retries: number): void {
    this.#refunds.set(slice, (this.#refunds.get(slice) ?? 0) + retries)
    this.#reportLater()
  }

  #reportLater(): void {
    // Once the Scope has closed, nothing would empty the set.
    if (!this.#connection.isClosed()) this.#connection.withUnsent.add(this)
  }

  #untilNextQuestion(): number {
    return this.#pausedUntil - millisOf(this.#connection.clock)
  }

  /** While anyone waits, asks for them all, one question at a time. */
  #serve(): void {
    const { clock, withQueues } = this.#connection
    const { first } = this.queue
    if (first) withQueues.add(this)
    else withQueues.delete(this)
    if (this.#isAsking) return
    this.#cancelAlarm?.()
    this.#cancelAlarm = undefined
    const delay = this.#untilNextQuestion()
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

  #whenAnswered(question: Effect.Effect<Answer | undefined>, act: (answer: Answer | undefined) => void): void {
    Effect.runForkWith(this.#connection.context)(Effect.map(question, act))
  }

  /** Hands out what Redis has granted, or with no answer what the ledger allows, to the queue first. */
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
    for (const { hasLeft, run, tell } of askers) if (!hasLeft) tell(take(run))
    // Some have left since the question.
    if (answer && left > 0 && (this.#settings.refund || this.#settings.wait > 0)) this.#refund(answer.slice, left)
  }
}
