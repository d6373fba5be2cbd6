// What a policy's piped steps are to the engine, and what the engine is to them. It imports none of their code, so a
// program bundles only the guards that it uses.
import type { Eventually, Time, Wait, Work } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import type { Context } from "effect/Context"
import type { Outcome, Reason } from "../../Event.ts"
import type { Attempt } from "./public.ts"

/** Why a run is over: the tag of its closing event, or the reason of `Exhausted`. */
export type Ending = "Succeeded" | "Fatal" | "Cancelled" | Reason

/** What an outcome means: the end of the run, or a wish to retry. */
export type Ruling = Ending | "retry" | "retrySilently"

/** How a run has ended. */
export interface End {
  readonly ending: Ending
  /** What the run gives its caller. */
  readonly result: Outcome
  /** What its closing event shows. */
  readonly shown: Outcome
}

/** A write that must not be repeated: a transaction, or a request such as a POST with no key. */
export interface Write {
  /** While it is "open", an interruption still undoes it. */
  state: "open" | "sent" | "committing"
  /** Whether it goes on when its attempt is cut short, as a Promise does, and a stream between two pulls. */
  readonly outlivesAttempt: boolean
  /** Called when its caller has its outcome. */
  readonly onEnd: Array<() => void>
}

/** What a run has been told by the runs inside it. */
export interface Enclosing {
  /** Unset when the run ends, so that work which outlives it does not keep the whole chain alive. */
  outer: Enclosing | undefined
  /** Higher for a run that began later. */
  readonly order: number
  /** The writes that are under way. */
  writes: Set<Write> | undefined
  /** Is told that a run inside has used up its retries, or was told not to retry. Only a server's middleware listens. */
  readonly onGiveUp?: () => void
  /** How long the caller of the server's request that is being handled will wait. It is here so that it reaches Promises too. */
  readonly requestTime: TimeLeft | undefined
  /** Whether its attempts are Promises. */
  readonly isPromise: boolean
  /** Above zero once a write in this attempt has been cut short after it was sent. Later writes count it down. */
  cutWrite: number
}

/** A run as a guard sees it: state to read, and steps to take. `elapsed` is the time that counts toward the limit. */
export interface GuardedRun extends Time {
  /** The services that the run began with. */
  readonly context: Context<never>
  readonly clock: Clock
  /** What the runs inside this one have told it. */
  readonly enclosing: Enclosing
  /** Every call so far, whatever restarts there have been. */
  readonly calls: number
  /** Attempts that count toward the limit. */
  readonly attempts: number
  /** Milliseconds that count as elapsed, though the clock did not show them. */
  readonly skipped: number
  /** The outcome that was taken last. */
  readonly latest: Outcome | undefined
  /** Present if any deadline binds the run. */
  readonly timeLeft: TimeLeft | undefined
  /** Set once the run is decided. */
  readonly end: End | undefined
  /** What events and metrics call the run. */
  name(): string | undefined
  /** Milliseconds since the run began, whatever restarts there have been. */
  age(): number
  /** Says that a timer for this age has fired. Fake timers can fire without moving the clock. */
  advanceTo(age: number): void
  /** Makes the attempt at hand the first again, for the limit and the backoff. */
  restart(): void
  /** Counts an attempt. */
  startAttempt(): Attempt
  /** Takes an attempt's outcome. Unless it asks for a retry, that ends the run. */
  take(attempt: Attempt, outcome: Outcome): void
  /** Lengthens a wait to what the other side has asked for. `undefined` if that is too long. */
  extendWait(wait: number): Wait
  /** Asks everyone who can refuse a copy of the running attempt. It never fails: a broken schedule ends the run. */
  permitCopy(): Work<boolean>
  /** Frees what an attempt holds, once it can no longer be the run's result. */
  discard(attempt: Attempt): Work
}

/** The milliseconds that a run has until its nearest deadline. `Infinity` once none binds it any more. */
export type TimeLeft = (run: GuardedRun) => number

/** One run's attempt timeout and deadline. Each method sets at most one timer, for whichever is nearer. */
export interface Timer {
  /** Answers for the run's own deadline, and for those around it. */
  readonly timeLeft: TimeLeft | undefined
  /** Calls `ring` with the error of a Promise whose time is up. Gives the function that cancels that. */
  arm(ring: (error: unknown) => void): () => void
  /** Runs an Effect's attempt. */
  attempt(work: Work): Work<Outcome>
  /** Runs one pull of a stream. The fibers that it forks go on. */
  pull(work: Work): Work<Outcome>
  /** Runs a decision that takes time, which only the deadline bounds. */
  decision(work: Work<number | Ending>): Work<number | Ending>
  /** What an error means, if this timer made it. That of a nested policy is an ordinary error. */
  rulingOn(error: unknown): Ruling | undefined
  /** The outcome of a run whose deadline has passed. */
  overdue(): Outcome | undefined
  /** Says what to do if the deadline comes with nothing to cut short, as while a stream's consumer is busy. */
  ifIdleAtDeadline(f: (outcome: Outcome) => void): void
  /** Lifts the deadline of a run that is over, or about to be. */
  callOff(): void
}

/** An attempt timeout or a deadline. */
export interface TimeLimit {
  readonly text: string
  readonly millis: number
  /** Whether an attempt that times out is retried, if the user has said. */
  readonly retry?: boolean | undefined
  readonly start: (run: GuardedRun, guards: Guards, outer: TimeLeft | undefined) => Timer
}

/** Whether a retry that is due could still start this many milliseconds later. */
export type IsInTime = (later: number) => boolean

/**
 * What an attempt showed of the dependency. An error that is not worth a retry is an answer, and so a "success".
 * "progress" is a stream's first element or a part of a batch, "pending" a poll whose result is not ready, and "abandoned" an interruption.
 */
export type AttemptResult = "success" | "failure" | "progress" | "pending" | "abandoned"

/** One run's permission to retry. This is all that the engine knows of budgets and total limits. */
export interface Permits {
  /** Asks for a retry, or with `undefined` for a hedged copy. Gives the reason if it is refused. */
  request(retry: IsInTime | undefined): Eventually<Reason | undefined>
  /** If the retry can still be refused: runs `backoff`, waits for whatever else it needs, and gives the reason of a refusal. */
  wait(backoff: () => Work<Reason | undefined>): Work<Reason | undefined> | undefined
  /** Returns what was granted for an attempt that has not started, and now will not. */
  cancel(): void
  /** Says how an attempt came out. When the run closes, `undefined` stands for all that are left. */
  finish(attempt: Attempt | undefined, result: AttemptResult): void
}

/** A budget. */
export interface BudgetGuard {
  readonly text: string
  /** True if it always answers at once. */
  readonly immediate: boolean
  /** The most milliseconds that a retry waits in its queue. */
  readonly wait: number
  /** Is called once for each run. */
  readonly permits: (run: GuardedRun) => Permits
}

/** A signal that ends a run's retrying. */
export interface Stop {
  readonly text: string
  readonly signal: AbortSignal
  /** Puts the signal in front of a run's other permits. */
  readonly permits: (run: GuardedRun, inner: Permits | undefined) => Permits
}

/** Hedging. */
export interface Hedge {
  readonly text: string
  /** Runs an attempt and its copies, until the run has taken an outcome that ends it, or those of them all. */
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
