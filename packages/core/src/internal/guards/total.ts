import * as Effect from "effect/Effect"
import { CurrentTotal, type Work } from "../engine/seams.ts"

/** Allows `retries` in all to the runs inside an effect. An enclosing limit counts them too. */
export const limitTotal = (effect: Work, retries: number): Work =>
  Effect.flatMap(CurrentTotal, (outer) => {
    let left = retries
    return Effect.provideService(effect, CurrentTotal, {
      take: () => {
        const granted = left > 0 && (outer?.take() ?? true)
        if (granted) left--
        return granted
      },
      giveBack: () => {
        left++
        outer?.giveBack()
      }
    })
  })
