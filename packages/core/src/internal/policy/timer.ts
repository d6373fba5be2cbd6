// How the engine and the runners use an attempt timeout and a deadline.
import type { Work } from "@reprise/schedules/internal"
import type { Outcome } from "../../Event.ts"

/** The milliseconds that a run has until a deadline, or `Infinity` once that no longer applies. */
export type TimeLeft = (asker: { readonly skipped: number }) => number

/** One run's attempt timeout and deadline. Each method sets at most one timer, for whichever is nearer. */
export interface Timer {
  /** The time left until the nearest deadline, whether the run's own or an enclosing one. */
  readonly timeLeft: TimeLeft | undefined
  /** The run's age when a limit last passed. */
  readonly firedAt: number
  /** Starts timing a Promise attempt, and calls `onTimeout` if time runs out. Returns a cancel function. */
  arm(onTimeout: (error: unknown) => void): () => void
  /** Runs an Effect attempt under the time limits. */
  attempt(work: Work): Work<Outcome>
  /** Runs one pull of a stream under the time limits. Fibers that the pull forks keep running after it. */
  pull(work: Work): Work<Outcome>
  /** Runs an asynchronous retry decision under the deadline. The attempt timeout does not apply to it. */
  decision<A>(work: Work<A>): Work<A | "deadline">
  /** Which of this timer's limits made an error. `undefined` for any other, including a nested run's timeout. */
  limitOf(error: unknown): "timeout" | "deadline" | undefined
  /** The failure to end the run with if its deadline has passed, and otherwise `undefined`. */
  overdue(): Outcome | undefined
  /** Sets a callback for when the deadline passes with no work to interrupt, as while a stream's consumer is busy. */
  ifIdleAtDeadline(f: (outcome: Outcome) => void): void
  /** Cancels the deadline of a run that has ended, or is about to. */
  callOff(): void
}
