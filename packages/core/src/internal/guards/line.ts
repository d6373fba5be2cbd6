// The retries that wait for a budget. Joining, leaving and being served take constant time.
import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { recordLine } from "../monitors/lineMetrics.ts"
import type { GuardedRun as Run } from "../policy/guards.ts"
import { alarm } from "./alarm.ts"
import { Queue } from "./queue.ts"

/** One retry's allowance. Calling it gives the allowance back. */
export type Grant = () => void

/** Is handed a retry's allowance. */
export type Keep = (grant: Grant) => void

interface Waiter {
  readonly run: Run
  readonly admit: Keep
}

/** First come, first served. It does not know when: its owner calls `admit`. */
export class Line {
  readonly #queue = new Queue<Waiter>()
  readonly #onChange: () => void

  /** `onChange` is called when a run has joined, or has left without being served. */
  constructor(onChange: () => void) {
    this.#onChange = onChange
  }

  get size(): number {
    return this.#queue.size
  }

  /** The run whose turn is next. */
  get first(): Run | undefined {
    return this.#queue.first?.value.run
  }

  /** Serves that run, which goes on after this returns. */
  admit(grant: Grant): void {
    this.#queue.first?.value.admit(grant)
  }

  /** Waits for at most `millis`, and says whether the run was served. */
  wait(run: Run, millis: number, keep: Keep): Work<boolean> {
    return Effect.callback((resume) => {
      const joinedAt = run.age()
      const recordLeaving = recordLine(run.name(), run.context)
      let cancelAlarm: (() => void) | undefined

      const leave = (): void => {
        this.#queue.remove(place)
        cancelAlarm?.()
        recordLeaving(run.age() - joinedAt)
      }
      const giveUp = (): void => {
        if (!place.isQueued) return
        leave()
        this.#onChange()
      }
      const admit: Keep = (grant) => {
        leave()
        keep(grant)
        // Not in the stack of the run that made room: that would delay it, and if both are being interrupted, make a call.
        resume(Effect.as(Effect.yieldNow, true))
      }

      const place = this.#queue.add({ run, admit })
      this.#onChange()
      if (!place.isQueued) return undefined
      cancelAlarm = alarm(run, millis, () => {
        run.reach(joinedAt + millis)
        // Its turn may have come at this very moment.
        this.#onChange()
        giveUp()
        resume(Effect.succeed(false))
      })
      return Effect.sync(giveUp)
    })
  }
}
