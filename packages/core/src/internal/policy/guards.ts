// The interfaces between the engine and the guards, which are a policy's piped steps: timeout, deadline, budget,
// hedging and stop signal. The engine imports only these types, so a program bundles only the guards that it uses.
import type { Eventually, Time, Wait, Work } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { Context } from "effect/Context"
import type { Outcome, Reason } from "../../Event.ts"
import type { Attempt } from "./public.ts"

/** Why a run ended: the tag of its last event, or the `reason` if that event is `Exhausted`. */
export type Ending = "Succeeded" | "Fatal" | "Cancelled" | Reason

/** How an outcome was classified: it either ends the run or asks for a retry. */
export type Ruling = Ending | "retry" | "retrySilently"

/** How a run has ended. */
export interface End {
  readonly ending: Ending
  /** What the run gives its caller. */
  readonly result: Outcome
  /** The outcome that the run's last event reports. */
  readonly shown: Outcome
}

/** A write that must not be repeated: a transaction, or a request such as a POST with no idempotency key. */
export interface Write {
  /** While it is "open", an interruption still undoes it. */
  state: "open" | "sent" | "committing"
  /**
   * Whether the write continues after its attempt is interrupted, as in a Promise, or in a stream between two pulls.
   */
  readonly outlivesAttempt: boolean
  /** Callbacks for when the write ends. */
  readonly onEnd: Array<() => void>
}

/** A run's link to the runs around it, and what the runs inside it have reported. */
export interface Enclosing {
  /** Unset when the run ends, so that work which outlives it does not keep the whole chain alive. */
  outer: Enclosing | undefined
  /** Higher for a run that began later. */
  readonly order: number
  /** The writes that are under way. */
  writes: Set<Write> | undefined
  /**
   * Called when a nested run has used up its retries, or was told not to retry. Only `HttpRetry.middleware` sets it.
   */
  readonly onGiveUp?: () => void
  /** An error that is not an object, such as a string, after which a write may have been applied. */
  doubtful?: unknown
  /**
   * How much longer the client of the incoming request will wait. It is kept here, not in the Effect context, so that
   * Promise runners see it too.
   */
  readonly requestTime: TimeLeft | undefined
  /** Whether its attempts are Promises. */
  readonly isPromise: boolean
  /**
   * Above zero if a write in this attempt was interrupted after it was sent. Each later write that finishes subtracts
   * one.
   */
  cutWrite: number
}

/**
 * The part of a run that guards can use. `elapsed` is the time since the last restart, which the limits are checked
 * against.
 */
export interface GuardedRun extends Time {
  /** The services that the run began with. */
  readonly context: Context<never>
  readonly clock: Clock
  /** What the runs inside this one have reported. */
  readonly enclosing: Enclosing
  /** The number of calls so far. A restart does not reset it. */
  readonly calls: number
  /** The number of attempts since the last restart, which the limits are checked against. */
  readonly attempts: number
  /** Milliseconds that count as elapsed although the clock did not advance, as when a test skips a wait. */
  readonly skipped: number
  /** The outcome most recently passed to `take`. */
  readonly latest: Outcome | undefined
  /** Present if any deadline applies to the run. */
  readonly timeLeft: TimeLeft | undefined
  /** Set once the run has ended. */
  readonly end: End | undefined
  /** What events and metrics call the run. */
  name(): string | undefined
  /** Milliseconds since the run began. A restart does not reset it. */
  age(): number
  /** Makes `age()` at least this much. Call it when a timer fires, as fake timers can fire without moving the clock. */
  advanceTo(age: number): void
  /** Resets the limits and the backoff, so that the current attempt counts as the first. */
  restart(): void
  /** Counts an attempt. */
  startAttempt(): Attempt
  /** Records and classifies an attempt's outcome. This ends the run unless the outcome asks for a retry. */
  take(attempt: Attempt, outcome: Outcome): void
  /** Lengthens a wait to what the server asked for. Returns `undefined` if that is too long. */
  extendWait(wait: number): Wait
  /** Whether the limits and the budget allow a hedged copy. It never fails: a schedule that fails ends the run. */
  permitCopy(): Work<boolean>
  /** Frees what an attempt holds, once it can no longer be the run's result. */
  discard(attempt: Attempt): Work
}

/** The milliseconds that a run has until its nearest deadline. `Infinity` once no deadline applies any more. */
export type TimeLeft = (run: GuardedRun) => number

/** One run's attempt timeout and deadline. Each method sets at most one timer, for whichever is nearer. */
export interface Timer {
  /** The time left until the nearest deadline, whether the run's own or an enclosing one. */
  readonly timeLeft: TimeLeft | undefined
  /**
   * Starts timing a Promise attempt, and calls `onTimeout` with the error if time runs out. Returns a cancel function.
   */
  arm(onTimeout: (error: unknown) => void): () => void
  /** Runs an Effect attempt under the time limits. */
  attempt(work: Work): Work<Outcome>
  /** Runs one pull of a stream under the time limits. Fibers that the pull forks keep running after it. */
  pull(work: Work): Work<Outcome>
  /** Runs an asynchronous retry decision under the deadline. The attempt timeout does not apply to it. */
  decision(work: Work<number | Ending>): Work<number | Ending>
  /**
   * The ruling for an error that this timer created. `undefined` for any other, including a nested policy's timeout.
   */
  rulingOn(error: unknown): Ruling | undefined
  /** The failure to end the run with if its deadline has passed, and otherwise `undefined`. */
  overdue(): Outcome | undefined
  /** Sets a callback for when the deadline passes with no work to interrupt, as while a stream's consumer is busy. */
  ifIdleAtDeadline(f: (outcome: Outcome) => void): void
  /** Cancels the deadline of a run that has ended, or is about to. */
  callOff(): void
}

/** An attempt timeout or a deadline. */
export interface TimeLimit {
  readonly text: string
  readonly millis: number
  /** Whether an attempt that times out is retried. `undefined` if the user did not say. */
  readonly retry?: boolean | undefined
  readonly start: (run: GuardedRun, guards: Guards, outer: TimeLeft | undefined) => Timer
}

/** Whether the run's limits would still allow a retry that starts this many milliseconds from now. */
export type IsInTime = (later: number) => boolean

/**
 * What an attempt says about the dependency's health.
 *
 * - "success": it answered. That includes an error that is not retryable.
 * - "failure": it failed with a retryable error, or timed out.
 * - "progress": a stream delivered its first element, or part of a batch succeeded.
 * - "pending": a poll's result is not ready.
 * - "abandoned": the attempt was interrupted.
 */
export type AttemptResult = "success" | "failure" | "progress" | "pending" | "abandoned"

/** Grants one run's retries. The engine sees budgets, total limits and stop signals only through this interface. */
export interface Permits {
  /** Asks to make a retry, or a hedged copy if `retry` is `undefined`. Returns the reason if it is refused. */
  request(retry: IsInTime | undefined): Eventually<Reason | undefined>
  /**
   * Returns `undefined` if the retry is already certain. Otherwise returns an Effect that runs `backoff`, waits for the
   * permit, and gives the reason if the retry is refused after all.
   */
  wait(backoff: () => Work<Reason | undefined>): Work<Reason | undefined> | undefined
  /** Gives back the permit of an attempt that has not started, and now will not. */
  cancel(): void
  /** Reports an attempt's result. When the run closes, `attempt` is `undefined` and means all unfinished attempts. */
  finish(attempt: Attempt | undefined, result: AttemptResult): void
}

/** A budget. */
export interface BudgetGuard {
  readonly text: string
  /** True if the budget always grants or refuses synchronously. */
  readonly immediate: boolean
  /** The most milliseconds that a retry waits in its queue. */
  readonly wait: number
  /** Creates a run's permits. Called once for each run. */
  readonly permits: (run: GuardedRun) => Permits
}

/** A signal that ends a run's retrying. */
export interface Stop {
  readonly text: string
  readonly signal: AbortSignal
  /** Wraps a run's other permits, so that the signal is checked first. */
  readonly permits: (run: GuardedRun, inner: Permits | undefined) => Permits
}

/** A hedging step, which races extra copies against a slow attempt. */
export interface Hedge {
  readonly text: string
  /** Runs an attempt and its copies, until an outcome ends the run or all of them have finished. */
  readonly race: (run: GuardedRun, first: Attempt, call: (attempt: Attempt) => Work<Outcome>) => Work
}

/** The piped steps of a policy. */
export interface Guards {
  readonly attemptTimeout?: TimeLimit | undefined
  readonly deadline?: TimeLimit | undefined
  readonly budget?: BudgetGuard | undefined
  readonly hedge?: Hedge | undefined
  readonly stop?: Stop | undefined
}
