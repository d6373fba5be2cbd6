import { markDoubtful, startWrite, type WriteReport } from "../engine/enclosing.ts"
import type { Enclosing } from "../policy/guards.ts"

/** Keeps the runs around a call from repeating a request that is not safe to repeat. */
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

  /** It had no effect. It may be sent again after the wait, so the runs around it must still start no hedged copy. */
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
