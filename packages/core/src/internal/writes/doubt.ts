// Answers the engine's question about writes: may a retry after this failure repeat one?
import { isTimeout, mayHaveBeenApplied, unmarkMaybeApplied, writeRuleOf } from "@reprise/schedules/internal"
import type { Cause } from "effect/Cause"
import { type Link, outward } from "../engine/enclosing.ts"
import type { Run } from "../engine/run.ts"
import { markDoubtful, markedAt, recordsAround } from "./write.ts"

/** Whether a failure is a timeout that cut a write short, or the failure of a write that may have been applied. */
export const doubtAbout = (run: Run, cause: Cause<unknown>, error: unknown): "cut short" | "failed" | undefined => {
  const { link } = run
  dropOldMark(error, link)
  if ((link.writes?.hasCut || (isWrite(run) && run.timer?.limitOf(error))) && isTimeout(cause)) {
    markDoubtful(error)
    for (const record of recordsAround(link)) record.noteCut()
    return "cut short"
  }
  // Parallel work can fail with several errors, and the write's error may not be the first.
  const isMarked = mayHaveBeenApplied(cause.reasons.length > 1 ? cause : error)
  return isMarked || (error !== undefined && error === link.writes?.doubtful) ? "failed" : undefined
}

/** Whether the run's `retryOn` says that its own work is a write. An attempt timeout with `retry: true` overrides that. */
export const isWrite = ({ defaults, policy }: Run): boolean =>
  writeRuleOf(policy.retryOn ?? defaults.retryOn) !== undefined && !policy.guards.attemptTimeout?.retry

/** Marks the error that ends a run, if the run's `retryOn` says that its own write may have been applied. */
export const markIfDoubtful = ({ defaults, policy }: Run, error: unknown): void => {
  if (writeRuleOf(policy.retryOn ?? defaults.retryOn)?.(error)) markDoubtful(error)
}

/** Removes a mark from before this run and those around it began, as a program may throw one error object many times. */
const dropOldMark = (error: unknown, link: Link): void => {
  if (typeof error !== "object" || error === null) return
  const marked = markedAt.get(error)
  if (marked === undefined || outward(link).some(({ order }) => order <= marked)) return
  markedAt.delete(error)
  unmarkMaybeApplied(error)
}
