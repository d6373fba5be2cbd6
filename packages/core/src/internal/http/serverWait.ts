import { tidy, type Wait } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import { Random } from "effect/Random"
import type { GuardedRun } from "../policy/guards.ts"

/** The server's wait is lengthened by up to this share, so that its clients do not return together. */
const SPREAD = 0.1

/** The time for which one run must send nothing more, whichever of its copies was told so. */
export class ServerWait {
  readonly #ceiling: number
  /** The longest wait that has been asked for and not yet begun. */
  #asked = 0
  /** The run's age at which the waits that have begun are over. */
  #until = 0

  constructor(ceiling: number) {
    this.#ceiling = ceiling
  }

  /** Notes what a response has asked for. */
  ask(millis: number): void {
    if (millis > this.#asked) this.#asked = millis
  }

  /** Lengthens a wait. `undefined`, from then on, if the server has asked for too much. */
  extendWait(wait: number, run: GuardedRun): Wait {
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
