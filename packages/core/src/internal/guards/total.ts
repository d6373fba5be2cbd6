import type { Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { CurrentDeadlines, CurrentTotal, withService } from "../engine/references.ts"

/** Allows `retries` in all to the runs inside an effect. An enclosing limit counts them too. */
export const limitTotal = (effect: Work, retries: number): Work =>
  Effect.flatMap(CurrentTotal, (outer) => {
    let left = retries
    return withService(effect, CurrentTotal, {
      take: () => {
        const granted = left > 0 && (outer?.take() ?? true)
        if (granted) left--
        return granted
      },
      giveBack: () => {
        left++
        outer?.giveBack()
      },
      detached: outer?.detached
    })
  })

/** Frees the runs inside an effect from the deadlines and total limits around it. */
export const detached = (effect: Work): Work =>
  Effect.flatMap(CurrentTotal, (total) =>
    withService(withService(effect, CurrentDeadlines, undefined), CurrentTotal, total?.detached)
  )
