// Ends a run, whether by a decision or because a part of its policy has failed.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { returnPermits } from "./decision.ts"
import type { Run } from "./run.ts"
import type { Ending } from "./task.ts"

/** Ends a run, by default with its latest outcome. */
export const endRun = (
  run: Run,
  ending: Ending,
  result = run.latest ?? Exit.interrupt(),
  shown = result
): Work<undefined> => {
  returnPermits(run)
  run.end = { ending, result: run.link.within?.resultOf(run, result) ?? result, shown }
  return Effect.undefined
}

/** Ends the run because a part of the policy threw or failed. The cause includes the attempt's own failure too. */
export const fail = (run: Run, cause: Cause.Cause<unknown>): Work<undefined> => {
  if (Cause.hasInterruptsOnly(cause)) return endRun(run, "Cancelled", Exit.failCause(cause))
  const judged = run.latest?._tag === "Failure" ? run.latest.cause.reasons : []
  const result = Exit.failCause(Cause.fromReasons([...cause.reasons, ...judged]))
  // An event's type does not allow the policy's own typed error, so in that case it shows the attempt's outcome.
  return endRun(run, "Fatal", result, Cause.hasFails(cause) ? run.latest : result)
}

/** Runs code on the policy's behalf, and ends the run if that code fails. */
export const orFail = <A>(run: Run, work: Work<A>): Work<A | undefined> =>
  Effect.catchCause(work, (cause) => fail(run, cause))
