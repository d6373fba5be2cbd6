// A guard is the code behind a piped step of a policy. The engine knows guards only by these interfaces, so a program
// bundles only those that it uses.
import type { Work } from "@reprise/schedules/internal"
import type { Outcome } from "../../Event.ts"
import type { Permits, Refusals, TurnPermits } from "./permits.ts"
import type { Attempt } from "./public.ts"
import type { TimeLeft, Timer } from "./timer.ts"

/** The engine's `Run`. The engine is a layer above this one, so each guard gives the parameter its real type. */
type Run = object

/** An attempt timeout or a deadline. */
export interface TimeLimit {
  readonly text: string
  readonly millis: number
  /** Whether an attempt that times out is retried. `undefined` if the user did not say. */
  readonly retry?: boolean | undefined
  /** Whether the fibers that an attempt forks outlive it, as they would with no limit. */
  readonly keepsChildren?: boolean
  /** Makes the one timer that serves both limits of a run. `outer` is the time left under enclosing deadlines. */
  timer(run: Run, outer: TimeLeft | undefined): Timer
}

/** A guard that can refuse or delay attempts. */
export interface PermitGuard {
  readonly text: string
  /** Called once for each run. */
  permits(run: Run): Permits
}

/** A budget. */
export interface BudgetGuard extends PermitGuard {
  /** True if the budget always grants or refuses synchronously. */
  readonly immediate: boolean
  /** The most milliseconds that a retry waits in its queue. */
  readonly wait: number
}

/** A throttle. */
export interface ThrottleGuard extends PermitGuard {
  permits(run: Run, refusals?: Refusals): TurnPermits
  forKey(key: string): ThrottleGuard
}

/** Hedging, which races extra copies against a slow attempt. */
export interface Hedge {
  readonly text: string
  /** Runs an attempt and its copies, until an outcome ends the run or all of them have finished. */
  race(run: Run, first: Attempt, call: (attempt: Attempt) => Work<Outcome>): Work
}

/** The piped steps of a policy. */
export interface Guards {
  readonly attemptTimeout?: TimeLimit | undefined
  readonly deadline?: TimeLimit | undefined
  readonly budget?: BudgetGuard | undefined
  readonly throttle?: ThrottleGuard | undefined
  readonly hedge?: Hedge | undefined
  readonly stop?: (PermitGuard & { readonly signal: AbortSignal }) | undefined
}
