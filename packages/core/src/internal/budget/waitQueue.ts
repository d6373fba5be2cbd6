// The queue of runs that are waiting for a budget or a throttle. Joining it and leaving it take constant time.
import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { constVoid } from "effect/Function"
import { liveClock } from "../engine/time.ts"
import { budgetQueue, type QueueMetrics } from "../monitors/queueMetrics.ts"
import type { Run } from "../engine/run.ts"
import { alarm, runAlarm } from "../guards/alarm.ts"
import { LinkedList } from "../guards/linkedList.ts"
import { FOREVER } from "./queueing.ts"

/** Permission for one retry. Calling it gives the permission back. */
export type Permit = () => void

/** Receives a retry's permit. */
export type OnPermit<P = Permit> = (permit: P) => void

interface Waiter<P> {
  readonly run: Run
  readonly admit: OnPermit<P>
}

/**
 * A first-in, first-out queue, in which retries go before first attempts. It does not know when a permit is free: its
 * owner calls `admit` then.
 */
export class WaitQueue<P = Permit> {
  readonly #retries = new LinkedList<Waiter<P>>()
  readonly #firstAttempts = new LinkedList<Waiter<P>>()
  readonly #metrics: QueueMetrics
  readonly #onChange: () => void

  /** `onChange` is called when a run has joined, or has left without being served. */
  constructor(onChange: () => void, metrics = budgetQueue) {
    this.#metrics = metrics
    this.#onChange = onChange
  }

  get size(): number {
    return this.#retries.size + this.#firstAttempts.size
  }

  /** The run whose turn is next. */
  get first(): Run | undefined {
    return (this.#retries.first ?? this.#firstAttempts.first)?.value.run
  }

  /** Gives a permit to the run at `position`, which is the front by default. That run resumes after this returns. */
  admit(permit: P, position = 0): void {
    let node = this.#retries.first ?? this.#firstAttempts.first
    for (let passed = 0; passed < position; passed++) node = node?.after
    node?.value.admit(permit)
  }

  /** Waits for at most `millis`, and says whether the run was served. */
  wait(run: Run, millis: number, onPermit: OnPermit<P>): Work<boolean> {
    return Effect.callback((resume) => {
      const list = run.calls > 0 ? this.#retries : this.#firstAttempts
      const joinedAt = run.age()
      const recordLeaving = this.#metrics(run.name(), run.context)
      let cancelAlarm: (() => void) | undefined

      const leave = (): void => {
        list.remove(place)
        cancelAlarm?.()
        recordLeaving(run.age() - joinedAt)
      }
      const giveUp = (): void => {
        if (!place.isListed) return
        leave()
        this.#onChange()
      }
      const admit: OnPermit<P> = (permit) => {
        leave()
        onPermit(permit)
        // Yield, so that the retry does not run on the stack of the run that freed the permit. That would delay the
        // other run, and could start a call while both runs are being interrupted.
        resume(Effect.as(Effect.yieldNow, true))
      }

      const place = list.add({ run, admit })
      this.#onChange()
      if (!place.isListed) return undefined
      if (millis >= FOREVER) {
        // The owner's timer may belong to a run that lets the process exit, so each run keeps it alive for itself.
        if (run.clock === liveClock) cancelAlarm = alarm(run, 2 ** 30, constVoid)
        return Effect.sync(giveUp)
      }
      cancelAlarm = runAlarm(run, millis, () => {
        // A permit may have become free at this very moment, so let the owner serve the queue once more.
        this.#onChange()
        giveUp()
        resume(Effect.succeed(false))
      })
      return Effect.sync(giveUp)
    })
  }
}
