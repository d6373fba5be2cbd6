// A limit on the retries of all the runs inside an effect.
import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { withoutRequestTime } from "../engine/enclosing.ts"
import { CurrentDeadlines, CurrentTotal, type Total, withService } from "../engine/references.ts"
import type { GuardedRun, Permits } from "../policy/guards.ts"

/** A run's permits, which must come from the total limit first and then from `inner`. */
const permitsFrom = (total: Total, run: GuardedRun, inner: Permits | undefined): Permits => {
  /** `run.calls` when the latest retry was granted. While `run.calls` is the same, that retry is unused. */
  let takenAt: number | undefined
  /** Whether the latest attempt made progress. If so, the next call continues the work, and is not counted. */
  let hasProgressed = false
  return {
    request: (retry) => {
      if (hasProgressed) return inner?.request(retry)
      if (!total.take()) return "total"
      takenAt = run.calls
      return inner?.request(retry)
    },
    wait: (backoff) => inner?.wait(backoff),
    cancel: () => {
      if (takenAt === run.calls) total.giveBack()
      takenAt = undefined
      inner?.cancel()
    },
    finish: (attempt, result) => {
      hasProgressed = result === "progress"
      inner?.finish(attempt, result)
    }
  }
}

/** A limit that allows `retries`, each of which `outer` must allow too. */
export const totalOf = (retries: number, outer: Total | undefined): Total => {
  let left = retries
  const total: Total = {
    take: () => {
      const isGranted = left > 0 && (outer?.take() ?? true)
      if (isGranted) left--
      return isGranted
    },
    giveBack: () => {
      left++
      outer?.giveBack()
    },
    permits: (run, inner) => permitsFrom(total, run, inner),
    detached: outer?.detached
  }
  return total
}

/** Allows the runs inside an effect `retries` retries in total. An enclosing limit counts them too. */
export const limitTotal = (effect: Work, retries: number): Work =>
  Effect.flatMap(CurrentTotal, (outer) => withService(effect, CurrentTotal, totalOf(retries, outer)))

/** Frees the runs inside an effect from the deadlines and total limits around it. */
export const detached = (effect: Work): Work =>
  Effect.flatMap(CurrentTotal, (total) =>
    withService(withService(withoutRequestTime(effect), CurrentDeadlines, undefined), CurrentTotal, total?.detached)
  )
