// Makes a run wait for as long as the server has asked, as with `Retry-After`.
import { tidy, type Wait } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import { Random } from "effect/Random"
import type { Run } from "../engine/run.ts"

/** The server's wait is lengthened at random by up to this fraction, so that its clients do not all return at once. */
const SPREAD = 0.1

/** How long one run must wait before its next request. The response to any hedged copy delays the whole run. */
export class ServerWait {
  readonly #ceiling: number
  /** The longest wait that has been asked for and not yet begun. */
  #asked = 0
  /** The run's `age()` at which the waits that have already begun will end. */
  #until = 0

  constructor(ceiling: number) {
    this.#ceiling = ceiling
  }

  /** Notes what a response has asked for. */
  ask(millis: number): void {
    if (millis > this.#asked) this.#asked = millis
  }

  /**
   * Lengthens a wait to what the server asked for. Once it has asked for more than `maxRetryAfter`, returns
   * `undefined`.
   */
  extendWait(wait: number, run: Run): Wait {
    const asked = this.#asked
    if (asked > this.#ceiling) return undefined
    if (asked === 0 && this.#until === 0) return wait
    const age = run.age()
    const spread = asked && asked * (1 + SPREAD * Context.get(run.context, Random).nextDoubleUnsafe())
    const left = tidy(Math.max(spread, this.#until - age))
    this.#asked = 0
    this.#until = age + left
    return Math.max(wait, left)
  }
}
