// Tracks one write that must not be repeated, such as a transaction or a POST, and reports it to the runs around it.
import { markMaybeApplied } from "@reprise/schedules/internal"
import { type Link, outward, runsBegun } from "../engine/enclosing.ts"
import { type PendingWrite, WriteRecord } from "./record.ts"

/** The records of a run and of all those around it. */
export const recordsAround = (nearest: Link | undefined): Array<WriteRecord> =>
  outward(nearest).map((link) => (link.writes ??= new WriteRecord()))

/** For each marked error, how many runs had begun when it was marked. */
export const markedAt = /* @__PURE__ */ new WeakMap<object, number>()

/** Marks the error or response of a write that may have been applied, so that the runs around it do not retry it. */
export const markDoubtful = (value: unknown, outer?: Link): void => {
  markMaybeApplied(value)
  if (typeof value === "object" && value !== null) markedAt.set(value, runsBegun)
  else for (const record of recordsAround(outer)) record.doubtful = value
}

/** One write. From its creation until `end`, the runs around it start no hedged copy. */
export class Write implements PendingWrite {
  state: PendingWrite["state"] = "open"
  readonly outlivesAttempt: boolean
  readonly onEnd: Array<() => void> = []
  readonly #records: Array<WriteRecord>

  constructor(outer: Link | undefined, outlivesAttempt = false) {
    this.outlivesAttempt = outlivesAttempt || outward(outer).some((link) => link.isPromise)
    this.#records = recordsAround(outer)
    for (const record of this.#records) record.pending.add(this)
  }

  /** The write is going out, so from now on it may take effect. A COMMIT cannot be cancelled, so timeouts wait for it. */
  send(state: "sent" | "committing" = "sent"): void {
    this.state = state
  }

  /** What was sent is known to have had no effect. It may be sent again. */
  refuse(): void {
    if (this.state !== "open") for (const record of this.#records) record.noteFinished()
    this.state = "open"
  }

  /** The write is over. Pass `true` if its caller was interrupted, and so never learned the outcome. */
  end(wasInterrupted: boolean): void {
    for (const record of this.#records.splice(0)) {
      record.pending.delete(this)
      if (this.state === "open") continue
      if (wasInterrupted) record.noteCut()
      else record.noteFinished()
    }
    for (const callback of this.onEnd.splice(0)) callback()
  }
}
