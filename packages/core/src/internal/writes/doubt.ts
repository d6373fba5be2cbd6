// Answers the engine's question about writes: may a retry after this failure repeat one?
import { field, isOrWraps, isTimeout, mayHaveBeenApplied, shared, writeRuleOf } from "@reprise/schedules/internal"
import type { Cause } from "effect/Cause"
import type { Run } from "../engine/run.ts"
import type { WriteRecord } from "./record.ts"
import { markDoubtful, recordsAround } from "./write.ts"

/** A timeout this long after a write was cut short may well be about something else, so `retryOn` is asked again. */
const CUT_LASTS = 60_000

/**
 * - "forbidden": it is a timeout that cut a write short. A classifier could not tell it from a harmless one.
 * - `{ error }`: a write may have been applied, so only the policy's own `retryOn` can ask to retry this error.
 */
export type Doubt = "forbidden" | { readonly error: unknown } | undefined

/** Shows classifiers only the marks that concern this run. Returns the value to restore `shared.judging` to. */
export const startJudging = (run: Run): number => {
  const before = shared.judging
  shared.judging = run.repeatsWrites ? Infinity : run.link.order
  return before
}

/** Says whether a retry after a failure may repeat a write. `error` is the first error in `cause`. */
export const doubtAbout = (run: Run, cause: Cause<unknown>, error: unknown): Doubt => {
  const sinceCut = sinceCutWrite(run, error)
  if (sinceCut !== undefined && isTimeout(cause)) {
    if (sinceCut >= CUT_LASTS) return { error }
    markDoubtful(error, [])
    for (const record of recordsAround(run.link)) record.noteCut(run.clock)
    return "forbidden"
  }
  if (run.repeatsWrites) return undefined
  // Parallel work can fail with several errors, and the write's error may not be the first.
  for (const reason of cause.reasons) {
    if (reason._tag === "Fail" && isFailureOfWrite(reason.error, run.link.writes)) return { error: reason.error }
  }
  return undefined
}

/** How long before this error a write was cut short, if one was. */
const sinceCutWrite = (run: Run, error: unknown): number | undefined => {
  const { link, timer } = run
  const isOwnTimeout = timer?.limitOf(error) !== undefined
  if (isOwnTimeout && isWrite(run)) return 0
  if (run.repeatsWrites || link.gate?.sent === 0) return undefined
  const since = link.writes?.sinceCut()
  // Slow cleanup may have delayed the error of the run's own timer.
  return since && timer && isOwnTimeout ? since - (run.age() - timer.firedAt) : since
}

const isFailureOfWrite = (error: unknown, record: WriteRecord | undefined): boolean => {
  if (mayHaveBeenApplied(error)) return true
  if (!record) return false
  const { decoded, unmarked } = record
  const tests = [...decoded.values(), (value: unknown) => unmarked !== undefined && value === unmarked]
  const isKnown = (value: unknown): boolean => tests.some((test) => test(value))
  if (!isKnown(error) && !isOrWraps(error, (link) => isKnown(link) || isKnown(field(link, "cause")))) return false
  // The mark is for the classifiers.
  markDoubtful(error, [])
  return true
}

/** Whether the run's `retryOn` says that its own work is a write. An attempt timeout with `retry: true` overrides that. */
export const isWrite = ({ defaults, policy }: Run): boolean =>
  writeRuleOf(policy.retryOn ?? defaults.retryOn) !== undefined && !policy.guards.attemptTimeout?.retry

/** Whether the run's `retryOn` says that its own write may have been applied before this error. */
export const leavesDoubt = ({ defaults, policy }: Run, error: unknown): boolean =>
  writeRuleOf(policy.retryOn ?? defaults.retryOn)?.(error) === true

/** Whether a hedged copy might repeat a write. */
export const forbidsCopy = (run: Run): boolean => {
  const record = run.repeatsWrites ? undefined : run.link.writes
  return isWrite(run) || (!!record && (record.pending.size > 0 || (record.sinceCut() ?? Infinity) < CUT_LASTS))
}
