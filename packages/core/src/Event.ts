import type * as Exit from "effect/Exit"
import type { AttemptTimeoutError, DeadlineExceededError } from "./Errors.ts"

/**
 * The result or failure of an attempt, as an `Exit`. A result that the policy rejected is still a successful `Exit`.
 * The type always includes the two timeout errors, because a timeout can be added to a policy after its monitor is
 * written.
 */
export type Outcome<E = unknown, A = unknown> = Exit.Exit<A, E | AttemptTimeoutError | DeadlineExceededError>

/** The fields that every event has. */
interface Progress {
  /** The policy's name, if it has one. */
  readonly name: string | undefined
  /** The number of calls so far, including the first. */
  readonly attempts: number
  /** The milliseconds since the run began. Changes to the system's time of day do not affect it. */
  readonly elapsed: number
}

/**
 * An attempt failed or its result was rejected, and the run will retry after `delay`. A queue, a time limit or
 * `Policy.stopOn` can still end the run before that call.
 *
 * When a stream or a batch has made progress, this event's `attempts` and `elapsed` count from then.
 */
export interface Retrying<out E = unknown, out A = unknown> extends Progress {
  readonly _tag: "Retrying"
  readonly outcome: Outcome<E, A>
  /** The wait before the retry, in milliseconds. */
  readonly delay: number
  /** True if the classifier returned `"retrySilently"`. The built-in monitors do not log such a retry. */
  readonly silent: boolean
}

/** The run ended with a result that the policy accepted. */
export interface Succeeded<out A = unknown> extends Progress {
  readonly _tag: "Succeeded"
  readonly outcome: Exit.Success<A>
}

/**
 * The run ended with a failure that must not be retried. That can be a defect, an error that the classifier does not
 * retry, a timeout with `retry: false`, a write that must not be repeated, a refusal by `beforeRetry`, or a failure of
 * the policy itself.
 */
export interface Fatal<out E = unknown, out A = unknown> extends Progress {
  readonly _tag: "Fatal"
  readonly outcome: Outcome<E, A>
}

/**
 * Why a run was not allowed another retry.
 *
 * `"termination"` means that `attempts` or `termination` was reached, and `"schedule"` that the backoff or schedule
 * ended, or that the error asked for too long a wait. `"deadline"` means that too little time was left, and `"budget"`
 * that a budget or a throttle refused. `"total"` comes from `Retry.limitTotal`, `Policy.stopOn` or
 * `TestRetry.noRetries`.
 */
export type Reason = "schedule" | "termination" | "deadline" | "total" | "budget"

/** The run gave up: its failure could have been retried, but no more retries were allowed. */
export interface Exhausted<out E = unknown, out A = unknown> extends Progress {
  readonly _tag: "Exhausted"
  readonly outcome: Outcome<E, A>
  readonly reason: Reason
}

/** The run was interrupted or aborted. */
export interface Cancelled extends Progress {
  readonly _tag: "Cancelled"
}

/** The event that ends a run. Every run sends exactly one. */
export type Ended<E = unknown, A = unknown> = Succeeded<A> | Fatal<E, A> | Exhausted<E, A> | Cancelled

/** Any event that a monitor can receive. `E` is the type of the errors, and `A` that of the results. */
export type Event<E = unknown, A = unknown> = Retrying<E, A> | Ended<E, A>

/**
 * Returns the typed error in an event. It returns `undefined` if the event is about a result, a defect or a
 * cancellation.
 */
export const errorOf = <E>(event: Event<E>): E | AttemptTimeoutError | DeadlineExceededError | undefined => {
  if (event._tag === "Cancelled" || event.outcome._tag === "Success") return undefined
  return event.outcome.cause.reasons.find((reason) => reason._tag === "Fail")?.error
}
