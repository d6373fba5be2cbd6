// Types that the public modules hand on.
import type * as Context from "effect/Context"
import type * as Exit from "effect/Exit"
import type * as Event from "../../Event.ts"
import type { Attempt } from "../policy/public.ts"

/** How a run went. */
export interface Report<out A, out E, out X = never> {
  /** What `run` would have given. */
  readonly exit: Exit.Exit<A, E | X>
  /** Calls made. */
  readonly attempts: number
  /** Milliseconds taken. */
  readonly elapsed: number
  /** The closing event. */
  readonly ended: Event.Ended<E, A>
  /** The first failure and the last nine, rejected results included. Hedged copies that failed together count as one. */
  readonly failures: ReadonlyArray<Event.Outcome<E, A>>
}

/** One call of a function that returns a Promise. */
export interface PromiseAttempt extends Attempt {
  /**
   * Aborted if this attempt is cut short: by the caller, a timeout, a deadline or a faster copy. Never aborted once the
   * run has returned its result. It is a getter, so a spread does not copy it.
   */
  readonly signal: AbortSignal
}

/** The options of `sync`. */
export interface SyncOptions<in A = unknown, out B = unknown, in R = never> {
  /** The result of a run that is `Exhausted`. A fatal error is still thrown. */
  readonly orElse?: ((exhausted: Event.Exhausted<unknown, A>) => B) | undefined
  /** Effect services for the run, such as a test clock, a logger or `Policy.defaults`. Default: none. */
  readonly context?: Context.Context<R> | undefined
}

/** The options of `promise`. */
export interface PromiseOptions<in A = unknown, out B = unknown, in R = never> extends SyncOptions<A, B, R> {
  /** Rejects the run at once with its reason. If it is already aborted, there is no call. */
  readonly signal?: AbortSignal | undefined
  /** Lets the process exit while the run waits, which leaves its Promise unsettled. Default: false. */
  readonly unref?: boolean | undefined
}

/** What an attempt of `batch` came to, as monitors and `beforeRetry` see it. It holds counts, and never the items. */
export interface BatchProgress {
  /** The items that this attempt got rid of. */
  readonly accepted: number
  /** The items that are left. */
  readonly remaining: number
}
