// What a runner can tell the engine about its kind of work.
import type { Eventually, Wait, Work } from "@reprise/schedules/internal"
import type { Outcome, Reason } from "../../Event.ts"
import type { Health } from "../policy/permits.ts"
import type { Attempt } from "../policy/public.ts"

/** Why a run ended: the tag of its last event, or the `reason` if that event is `Exhausted`. */
export type Ending = "Succeeded" | "Fatal" | "Cancelled" | Reason

/** A classified outcome. */
export interface Judgement {
  readonly outcome: Outcome
  /** Set if the outcome ends the run. Otherwise it asks for a retry. */
  readonly ending: Ending | undefined
  /** Whether that retry is left out of the logs. */
  readonly silent?: boolean
  readonly health: Health
}

/** Classifies an outcome by the run's policy. */
export type Judge = (outcome: Outcome) => Judgement

/** A runner's hooks, all optional. The limits, the permits and the waits are always the engine's. */
export interface Task {
  /** The name of a run whose policy has none. */
  readonly name?: () => string
  /** Wraps the classification of every outcome, to correct the outcome first or the judgement afterwards. */
  readonly review?: (outcome: Outcome, judge: Judge) => Judgement
  /** Lengthens the wait before a retry or a hedged copy. Returns `undefined` to refuse the retry or copy. */
  readonly extendWait?: (wait: number) => Wait
  /** Says whether the running attempt may be hedged. Default: it may. */
  readonly allowsCopy?: () => Eventually<boolean>
  /** Frees what the attempt holds before the policy's callbacks run, as they may need it. The run may still end here. */
  readonly cleanUp?: Work
  /** Frees what an attempt holds, once it can no longer be the run's result. */
  readonly discard?: (attempt: Attempt) => Work
}

/** The error of a failed outcome, or the result of a successful one. */
export const valueOf = (outcome: Outcome | undefined): unknown =>
  outcome?._tag === "Success" ? outcome.value : outcome?.cause.reasons.find((reason) => reason._tag === "Fail")?.error
