// What one run knows about the writes inside it.

/** A write that is under way, as the runs around it see it. */
export interface PendingWrite {
  /** While it is "open", nothing has been sent, or all that was sent has been refused. */
  readonly state: "open" | "sent" | "committing"
  /** Whether it goes on after its attempt is interrupted, as in a Promise, or in a stream between two pulls. */
  readonly outlivesAttempt: boolean
  /** Callbacks for when it ends. */
  readonly onEnd: Array<() => void>
}

/** Cleanup may make a write or two of its own, but work that has made three is taken to be a loop that has moved on. */
const WRITES_TO_MOVE_ON = 3

/** The writes inside one run. */
export class WriteRecord {
  readonly pending = new Set<PendingWrite>()
  /** An error that cannot carry a mark, such as a string, after which a write may have been applied. */
  doubtful: unknown
  /** Above zero if a write in this attempt was cut short. Each later write that finishes subtracts one. */
  #cut = 0

  /** Records that a write was interrupted after it was sent, so that its caller never learned the outcome. */
  noteCut(): void {
    this.#cut = WRITES_TO_MOVE_ON
  }

  noteFinished(): void {
    if (this.#cut > 0) this.#cut--
  }

  forgetCut(): void {
    this.#cut = 0
  }

  /** Whether a timeout in this attempt may have come during a write. */
  get hasCut(): boolean {
    return this.#cut > 0 || [...this.pending].some((write) => write.outlivesAttempt)
  }
}
