// Tracks one write that must not be repeated, such as a transaction or a POST, and reports it to the runs around it.
import { markMaybeApplied } from "@reprise/schedules/internal"
import { type Link, outward } from "../engine/link.ts"
import type { Run } from "../engine/run.ts"
import { checkGates, type Gates, gatesIn, joinGates } from "./gate.ts"
import { isBeingInterrupted } from "./interruption.ts"
import { type PendingWrite, WriteRecord } from "./record.ts"

const recordsOf = (links: Array<Link>): Array<WriteRecord> => links.map((link) => (link.writes ??= new WriteRecord()))

/** The records of a run and of all those around it. */
export const recordsAround = (nearest: Link | undefined): Array<WriteRecord> => recordsOf(outward(nearest))

/** Marks the error or response of a write that may have been applied, so that the runs around it do not retry it. */
export const markDoubtful = (value: unknown, records: ReadonlyArray<WriteRecord>): void => {
  if (typeof value === "object" && value !== null) markMaybeApplied(value)
  else if (value !== undefined) for (const record of records) record.unmarked = value
}

/** A write that a run makes. From its creation until `end`, the runs around that one start no hedged copy. */
export class Write implements PendingWrite {
  /** While it is "open", nothing has been sent, or all that was sent has been refused. */
  state: "open" | "sent" | "committing" = "open"
  /** The signal that cancels it, if it is made in a Promise. */
  signal: AbortSignal | undefined
  readonly onEnd: Array<() => void> = []
  /** The records of the runs around it. */
  readonly records: ReadonlyArray<WriteRecord>
  readonly #run: Run
  /** Whether it goes on after an interruption, as in a Promise, or in a stream between two pulls. */
  readonly #isUnstoppable: boolean
  /** The `order` of the nearest `Retry.detached` around it, or 0. */
  readonly #detachedAt: number
  /** The gates that have counted it. */
  #passed: Gates
  #isOver = false

  constructor(run: Run, isUnstoppable = false) {
    const links = outward(run.link)
    this.#run = run
    this.#isUnstoppable = isUnstoppable || links.some((link) => link.kind === "promise")
    this.#detachedAt = links.find((link) => link.kind === "detached")?.order ?? 0
    this.records = recordsOf(links.slice(1))
    for (const record of this.records) record.pending.add(this)
  }

  get outlivesAttempt(): boolean {
    return this.#isUnstoppable && !(this.state === "open" && this.signal?.aborted)
  }

  holdsUp({ fiberId, order }: Pick<Link, "fiberId" | "order">): boolean {
    // Effect does not say which fibers an attempt waits for, so only `Retry.detached` shows that one is in the background.
    const isBackground = this.#detachedAt > order && this.#run.caller?.id !== fiberId
    return this.state === "committing" && !isBackground
  }

  #gates(): Gates {
    return joinGates(this.#run.link.gates, gatesIn(this.#run.context))
  }

  /** Whether a run around it has `repeatWrites: false`. */
  isGated(): boolean {
    return !!this.#gates()?.length
  }

  /** Counts the write in the gates around it. It throws if one of their attempts has been abandoned. */
  passGates(): void {
    const gates = this.#gates()
    checkGates(gates)
    if (!this.#passed) for (const gate of (this.#passed = gates) ?? []) gate.sent++
  }

  /** Call this just before the write goes out. It throws if the write must not. */
  send(state: "sent" | "committing" = "sent"): void {
    this.passGates()
    this.state = state
  }

  /** All that was sent is known to have had no effect. The write may be sent again. */
  refuse(): void {
    for (const gate of this.#passed ?? []) gate.sent--
    this.#passed = undefined
    this.state = "open"
  }

  /** Marks a failure after which the write may have been applied. */
  fail(value: unknown): void {
    markDoubtful(value, this.records)
  }

  /** The write is over. Pass `true` if its caller was interrupted, and so never learned the outcome. */
  end(wasInterrupted: boolean): void {
    if (this.#isOver) return
    this.#isOver = true
    // In an uninterruptible region the write finishes, but its caller still gets only the interruption.
    const isCut = wasInterrupted || isBeingInterrupted(this.#run.caller)
    for (const record of this.records) {
      record.pending.delete(this)
      if (this.state === "open") continue
      if (isCut) record.noteCut(this.#run.clock)
      else record.noteFinished()
    }
    for (const callback of this.onEnd.splice(0)) callback()
  }
}
