// A count that Redis keeps. A local ledger follows this process's part of it, and takes over while Redis is down.
import type { Eventually } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { Context } from "effect/Context"
import * as Effect from "effect/Effect"
import { millisOf } from "../engine/time.ts"
import { alarm } from "../guards/alarm.ts"
import type { Count } from "../guards/count.ts"
import { Ledger } from "../guards/ledger.ts"
import { type Grant, type Keep, Line } from "../guards/line.ts"
import type { Terms } from "../guards/terms.ts"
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
  readonly withNews: Set<SharedCount>
}

/** The least time between two questions on behalf of retries that can wait. */
const ASK_EVERY = 50

/** The count of a budget, or of one of its keys. */
export class SharedCount implements Count {
  readonly ledger: Ledger
  readonly line = new Line(() => this.#serve())
  readonly #connection: Connection
  readonly #path: string
  readonly #terms: Terms
  #runs = 0
  #refunds = new Map<number, number>()
  #askedAt = -Infinity
  #isAsking = false
  #cancelAlarm: (() => void) | undefined

  constructor(connection: Connection, path: string, terms: Terms) {
    this.#connection = connection
    this.#path = path
    this.#terms = terms
    this.ledger = new Ledger(terms)
  }

  started(run: Run): void {
    this.ledger.started(run.clock)
    if (this.#connection.isDown()) return
    this.#runs++
    this.#reportLater()
  }

  spend(run: Run, keep: Keep, canWait: boolean): Eventually<boolean> {
    const decide = (answer: Answer | undefined): boolean => {
      const isGranted = answer ? answer.granted > 0 : this.ledger.allows(run.clock)
      if (isGranted) keep(this.#grant(run.clock, answer))
      return isGranted
    }
    if (this.#connection.isDown()) return decide(undefined)
    if (canWait) {
      // The line asks for many at a time.
      if (this.#untilNextQuestion() > 0) return false
      this.#askedAt = millisOf(this.#connection.clock)
    }
    // The question outlives a run that is interrupted, so that its grant is not lost and a silent Redis is noticed.
    return Effect.callback((resume) => {
      let hasLeft = false
      this.#whenAnswered(this.ask(1), (answer) => {
        if (!hasLeft) resume(Effect.succeed(decide(answer)))
        else if (answer?.granted && this.#terms.refund) this.#refund(answer.slice, 1)
      })
      return Effect.sync(() => {
        hasLeft = true
      })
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
      this.#connection.withNews.delete(this)
      return this.#connection.send(this.#path, request)
    })
  }

  #grant(clock: Clock, answer: Answer | undefined): Grant {
    const local = this.ledger.spent(clock)
    return () => {
      // With no refunds, what Redis has counted stays counted.
      if (!this.#terms.refund) return
      local.retries--
      if (answer) this.#refund(answer.slice, 1)
    }
  }

  /** A refund goes with the next message, so it delays no one. */
  #refund(slice: number, retries: number): void {
    this.#refunds.set(slice, (this.#refunds.get(slice) ?? 0) + retries)
    this.#reportLater()
  }

  #reportLater(): void {
    // Once the Scope has closed, nothing would empty the set.
    if (!this.#connection.isClosed()) this.#connection.withNews.add(this)
  }

  #untilNextQuestion(): number {
    return this.#askedAt + ASK_EVERY - millisOf(this.#connection.clock)
  }

  /** While anyone waits, asks for them all, one question at a time. */
  #serve(): void {
    if (this.#isAsking) return
    this.#cancelAlarm?.()
    this.#cancelAlarm = undefined
    const { first } = this.line
    if (!first) return
    const delay = this.#untilNextQuestion()
    if (delay > 0) {
      this.#cancelAlarm = alarm({ clock: this.#connection.clock, context: first.context }, delay, () =>
        this.#askForLine()
      )
    } else this.#askForLine()
  }

  #askForLine(): void {
    this.#isAsking = true
    this.#askedAt = millisOf(this.#connection.clock)
    const answered = this.#connection.isDown() ? Effect.undefined : this.ask(this.line.size)
    this.#whenAnswered(answered, (answer) => {
      this.#admit(answer)
      this.#isAsking = false
      this.#serve()
    })
  }

  #whenAnswered(question: Effect.Effect<Answer | undefined>, act: (answer: Answer | undefined) => void): void {
    Effect.runForkWith(this.#connection.context)(Effect.map(question, act))
  }

  #admit(answer: Answer | undefined): void {
    let left = answer?.granted ?? Infinity
    for (let run = this.line.first; run && left > 0; run = this.line.first) {
      if (!answer && !this.ledger.allows(run.clock)) return
      left--
      this.line.admit(this.#grant(run.clock, answer))
    }
    // Some have left the line since the question.
    if (answer && left > 0) this.#refund(answer.slice, left)
  }
}
