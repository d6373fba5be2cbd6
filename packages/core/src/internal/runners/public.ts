// Types that the public modules re-export.
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Exit from "effect/Exit"
import type * as Event from "../../Event.ts"
import type { Attempt } from "../policy/public.ts"

/** The result of `report`, which describes a finished run. */
export interface Report<out A, out E, out X = never> {
  /** The result or failure that `run` would have ended with. */
  readonly exit: Exit.Exit<A, E | X>
  /** The number of calls, including the first. */
  readonly attempts: number
  /** How long the run took, in milliseconds. */
  readonly elapsed: number
  /** The event that ended the run. */
  readonly ended: Event.Ended<E, A>
  /**
   * The first failure and the last nine, including rejected results. Hedged copies that failed together count as one.
   */
  readonly failures: ReadonlyArray<Event.Outcome<E, A>>
}

/** What `promise` passes to your function on each attempt. */
export interface PromiseAttempt extends Attempt {
  /**
   * Aborts if this attempt is cut short by the caller, a timeout, a deadline or a faster hedged copy. It never aborts
   * after the run has returned this attempt's result, so you can still read a response's body. It is a getter, so
   * `{ ...attempt }` does not copy it.
   */
  readonly signal: AbortSignal
}

/** The options of `sync`. */
export interface SyncOptions<in A = unknown, out B = unknown, in R = never> {
  /**
   * Gives a fallback result when no more retries are allowed. An error that the policy does not retry is still thrown.
   * Default: none.
   */
  readonly orElse?: ((exhausted: Event.Exhausted<unknown, A>) => B) | undefined
  /**
   * Effect services for the run, such as a test clock, a logger, a span or `Policy.defaults`. Inside an Effect, get
   * them with `Effect.context()`. Default: those of an enclosing `Retry.within`, or none.
   */
  readonly context?: Context.Context<R> | undefined
}

/** The options of `promise`. */
export interface PromiseOptions<in A = unknown, out B = unknown, in R = never> extends SyncOptions<A, B, R> {
  /**
   * Cancels the run. When it aborts, the attempt's own signal aborts too, and the run rejects at once with the signal's
   * reason. If it is already aborted, your function is never called. Default: none.
   */
  readonly signal?: AbortSignal | undefined
  /** Lets the process exit while the run is waiting to retry. The Promise then never settles. Default: false. */
  readonly unref?: boolean | undefined
}

/** The options of `within`. */
export interface WithinOptions {
  /**
   * How much time the runs have from now. At the deadline, an attempt is cut short, and no further call starts. Zero or
   * less means that it has passed. Default: none.
   */
  readonly deadline?: Duration.Input | undefined
  /** Cancels the runs. A Promise run rejects with its reason, and an Effect's fiber is interrupted. Default: none. */
  readonly signal?: AbortSignal | undefined
  /**
   * Effect services for the runs, such as a logger, a span, the metrics' registry or `Policy.defaults`. A run's own
   * services win. Default: none.
   */
  readonly context?: Context.Context<never> | undefined
}

/**
 * The result of one attempt of `batch`, as monitors and `beforeRetry` see it. It holds only counts, so the items never
 * reach a log.
 */
export interface BatchProgress {
  /** The number of items that were accepted in this attempt. */
  readonly accepted: number
  /** The number of items that are left. */
  readonly remaining: number
}
