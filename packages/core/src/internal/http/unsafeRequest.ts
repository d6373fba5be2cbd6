// Tracks a request that is not safe to repeat, such as a POST with no idempotency key.
import { markDoubtful, startWrite, type WriteReport } from "../engine/enclosing.ts"
import type { Enclosing } from "../policy/guards.ts"

/** Reports the request to the enclosing runs as a write, so that they do not repeat it. */
export class UnsafeRequest {
  /** Whether the request has gone out, and is not known to have been refused. */
  isSent = false
  readonly #start: () => WriteReport
  #write: WriteReport

  constructor(outer: Enclosing | undefined, isPromise: boolean) {
    this.#start = () => startWrite(outer, isPromise)
    this.#write = this.#start()
  }

  /** The request is going out. */
  send(): void {
    this.isSent = true
    this.#write.send()
  }

  /**
   * The request had no effect. It may be sent again, so a new write stays open, which stops enclosing runs from
   * hedging.
   */
  refuse(): void {
    const refused = this.#write
    this.isSent = false
    this.#write = this.#start()
    refused.end(false)
  }

  /** The call is over. `doubtful` is its error or response, if that leaves open whether the request was applied. */
  end(doubtful: unknown, wasInterrupted: boolean): void {
    markDoubtful(doubtful)
    this.#write.end(wasInterrupted)
  }
}
