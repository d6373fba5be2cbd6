// A limit on the retries of all the runs inside an effect.
import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { encloseUnbound } from "../engine/link.ts"
import { enclosingOf } from "../engine/enclosing.ts"
import { withLink } from "../engine/attemptContext.ts"
import { CurrentDeadlines, CurrentTotal, type Total, withService } from "../engine/references.ts"
import type { Run } from "../engine/run.ts"
import type { Permits } from "../policy/permits.ts"

const permitsFrom = (total: Total, run: Run): Permits => {
  /** Whether the latest attempt made progress. If so, the next call continues the work, and is not counted. */
  let hasProgressed = false
  return {
    request: () => {
      if (hasProgressed) return undefined
      if (!total.take()) return "total"
      run.ifUnused(total.giveBack)
      return undefined
    },
    finish: (_, health) => void (hasProgressed = health === "progress")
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
    permits: (run: Run) => permitsFrom(total, run),
    detached: outer?.detached
  }
  return total
}

/** Allows the runs inside an effect `retries` retries in total. An enclosing limit counts them too. */
export const limitTotal = (effect: Work, retries: number): Work =>
  Effect.flatMap(CurrentTotal, (outer) => withService(effect, CurrentTotal, totalOf(retries, outer)))

/** Frees the runs inside an effect from the deadlines and total limits around it. They still report their writes. */
export const detached = (effect: Work): Work =>
  Effect.withFiber((fiber) => {
    const outer = enclosingOf(fiber.context)
    const linked = outer ? withLink(effect, encloseUnbound(outer, "detached")) : effect
    const total = fiber.getRef(CurrentTotal)?.detached
    return withService(withService(linked, CurrentDeadlines, undefined), CurrentTotal, total)
  })
