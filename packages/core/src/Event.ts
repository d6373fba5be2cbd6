import type * as Exit from "effect/Exit"
import type { AttemptTimeoutError, DeadlineExceededError } from "./Errors.ts"

/**
 * How an attempt came out. A rejected result is a successful `Exit`. The two timeout errors are always in the type,
 * because a policy can be given a timeout after its monitor was written.
 */
export type Outcome<E = unknown, A = unknown> = Exit.Exit<A, E | AttemptTimeoutError | DeadlineExceededError>

/** What every event has. */
interface Progress {
  /** The policy's name, if it has one. */
  readonly name: string | undefined
  /** Calls so far, the first included. */
  readonly attempts: number
  /** Milliseconds since just before the first attempt, on the monotonic clock. */
  readonly elapsed: number
}

/** An attempt failed, and another follows after `delay`. */
export interface Retrying<out E = unknown, out A = unknown> extends Progress {
  readonly _tag: "Retrying"
  readonly outcome: Outcome<E, A>
  /** The wait, in milliseconds. */
  readonly delay: number
  /** True for a `"retrySilently"` verdict. */
  readonly silent: boolean
}

/** A result was accepted. */
export interface Succeeded<out A = unknown> extends Progress {
  readonly _tag: "Succeeded"
  readonly outcome: Exit.Success<A>
}

/** A defect, a `"stop"` verdict or a failing schedule ended the run. */
export interface Fatal<out E = unknown, out A = unknown> extends Progress {
  readonly _tag: "Fatal"
  readonly outcome: Outcome<E, A>
}

/** Who refused a retry. */
export type Reason = "schedule" | "termination" | "deadline" | "total" | "budget"

/** The failure was worth a retry, but none was allowed. */
export interface Exhausted<out E = unknown, out A = unknown> extends Progress {
  readonly _tag: "Exhausted"
  readonly outcome: Outcome<E, A>
  readonly reason: Reason
}

/** The run was interrupted or aborted. */
export interface Cancelled extends Progress {
  readonly _tag: "Cancelled"
}

/** A closing event. Every run sends exactly one. */
export type Ended<E = unknown, A = unknown> = Succeeded<A> | Fatal<E, A> | Exhausted<E, A> | Cancelled

/** Anything that a run tells its monitor, for errors `E` and results `A`. */
export type Event<E = unknown, A = unknown> = Retrying<E, A> | Ended<E, A>

/** The typed error of an event. `undefined` for a result, a defect or a cancellation. */
export const errorOf = <E>(event: Event<E>): E | AttemptTimeoutError | DeadlineExceededError | undefined => {
  if (event._tag === "Cancelled" || event.outcome._tag === "Success") return undefined
  return event.outcome.cause.reasons.find((reason) => reason._tag === "Fail")?.error
}
