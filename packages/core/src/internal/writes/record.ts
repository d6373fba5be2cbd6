// What one run knows about the writes inside it. Unless its policy sets `repeatWrites`, this is all that it goes by.
import type { Clock } from "effect/Clock"
import { type Instant, instant, since } from "../engine/time.ts"

/** A write that is under way, as the runs around it see it. */
export interface PendingWrite {
  /** Whether it may yet be sent or applied after its attempt has been interrupted. */
  readonly outlivesAttempt: boolean
  /** Whether a run's timeout should wait for it, because it is a COMMIT that the attempt is waiting for. */
  holdsUp(run: { readonly order: number; readonly fiberId: number | undefined }): boolean
  /** Callbacks for when it ends. */
  readonly onEnd: Array<() => void>
}

/** Cleanup may make a write or two of its own, but work that has made three is taken to be a loop that has moved on. */
const WRITES_TO_MOVE_ON = 3

/** The writes inside one run. */
export class WriteRecord {
  readonly pending = new Set<PendingWrite>()
  /** A write's failure that cannot carry a mark: a string, say, or the reason of the caller's abort. */
  unmarked: unknown
  /** Tests for the errors that a client library may make from the latest responses to writes, by kind of response. */
  readonly decoded = new Map<string, (error: unknown) => boolean>()
  /** The latest write of this attempt that was cut short, and how many more must finish before it is forgotten. */
  #cut: { readonly clock: Clock; readonly at: Instant; writesLeft: number } | undefined

  /** Records that a write was interrupted after it was sent, so that its caller never learned the outcome. */
  noteCut(clock: Clock): void {
    this.#cut = { clock, at: instant(clock), writesLeft: WRITES_TO_MOVE_ON }
  }

  noteFinished(): void {
    if (this.#cut && --this.#cut.writesLeft === 0) this.#cut = undefined
  }

  /** Forgets what was known of the last attempt. Its writes that are still under way stay. */
  startAttempt(): void {
    this.#cut = this.unmarked = undefined
    this.decoded.clear()
  }

  /** Milliseconds since a write was cut short, or 0 if one goes on without its attempt. Otherwise `undefined`. */
  sinceCut(): number | undefined {
    if ([...this.pending].some((write) => write.outlivesAttempt)) return 0
    return this.#cut && since(this.#cut.clock, this.#cut.at)
  }
}
