// How the engine and the runners use the limits of an enclosing `Retry.within`.
import type { Work } from "@reprise/schedules/internal"
import type { Context } from "effect/Context"
import type { Fiber } from "effect/Fiber"
import type { Outcome } from "../../Event.ts"
import type { Permits } from "./permits.ts"
import type { Settings } from "./settings.ts"
import type { TimeLeft } from "./timer.ts"

/** The deadline, signals and services of the `Retry.within` calls around a run. `run` is the engine's `Run`. */
export interface Within {
  readonly context: Context<never>
  readonly signals: ReadonlyArray<AbortSignal>
  /** Milliseconds until the deadline. It is negative once that has passed. */
  timeLeft(): number
  /** The policy, with the deadline if that is nearer than its own, and than that of an enclosing run that cuts it short. */
  policyFor(policy: Settings, outerTime: TimeLeft | undefined): Settings
  /** The services for a run. Its own win. */
  servicesFor(own: Context<never>): Context<never>
  /** Refuses attempts once the deadline has passed or a signal has aborted. */
  permitsFor(run: object): Array<Permits>
  /** Completes the result of a run that these limits have ended. */
  resultOf(run: object, result: Outcome): Outcome
  /** Calls back when a signal aborts, or now if one has. Returns a function that unsubscribes. */
  onAbort(callback: (reason: unknown) => void): () => void
  /** Gives an Effect's attempts the services, and interrupts their fiber when a signal aborts. */
  around(attempts: () => Work, fiber: Fiber<unknown, unknown>): Work
}
