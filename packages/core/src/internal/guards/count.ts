// What a budget, or one of its keys, has counted in this process.
import type { Eventually } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { GuardedRun as Run } from "../policy/guards.ts"
import { alarm } from "./alarm.ts"
import { Ledger } from "./ledger.ts"
import { type Grant, type Keep, Line } from "./line.ts"
import type { Terms } from "./terms.ts"

/** The runs and retries of a budget, and its line. */
export interface Count {
  readonly ledger: Ledger
  readonly line: Line
  /** Counts a run. */
  started(run: Run): void
  /** Allows a retry and counts it, or refuses it. One that `canWait` may be refused just because asking is dear. */
  spend(run: Run, keep: Keep, canWait: boolean): Eventually<boolean>
}

/** A count that is this process's alone. */
export class LocalCount implements Count {
  readonly ledger: Ledger
  readonly line = new Line(() => this.#serve())
  #isServing = false
  /** The alarm for when retries next leave the window. It is on the clock of the run whose turn is next. */
  #alarm: { readonly run: Run; cancel?: () => void } | undefined

  constructor(terms: Terms) {
    this.ledger = new Ledger(terms)
  }

  started(run: Run): void {
    this.ledger.started(run.clock)
    if (this.line.size > 0) this.#serve()
  }

  spend(run: Run, keep: Keep): boolean {
    if (!this.ledger.allows(run.clock)) return false
    keep(this.#grant(run.clock))
    return true
  }

  #grant(clock: Clock): Grant {
    const slice = this.ledger.spent(clock)
    return () => {
      slice.retries--
      if (this.line.size > 0) this.#serve()
    }
  }

  #serve(): void {
    // A clock that does not wait rings the alarm before it is set.
    if (this.#isServing) return
    this.#isServing = true
    for (let run = this.line.first; run && this.ledger.allows(run.clock); run = this.line.first) {
      this.line.admit(this.#grant(run.clock))
    }
    this.#setAlarm()
    this.#isServing = false
  }

  #setAlarm(): void {
    const run = this.line.first
    if (this.#alarm?.run === run) return
    this.#alarm?.cancel?.()
    this.#alarm = undefined
    const delay = run ? this.ledger.untilChange(run.clock) : Infinity
    if (!run || delay === Infinity) return
    const set: { run: Run; cancel?: () => void } = { run }
    this.#alarm = set
    set.cancel = alarm(run, delay, () => {
      this.#alarm = undefined
      this.#serve()
    })
  }
}
