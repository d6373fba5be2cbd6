import type { Work } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentDeadlines, CurrentTotal } from "../engine/references.ts"

/** Like `Effect.provideService`, but it leaves alone what the effect does to its fiber's other services. */
const withReference = <A>(effect: Work, reference: Context.Reference<A>, value: A): Work =>
  Effect.withFiber((fiber) => {
    const set = (to: A): undefined => {
      fiber.setContext(Context.add(fiber.context, reference, to))
    }
    const before = fiber.getRef(reference)
    set(value)
    return Effect.onExitPrimitive(effect, () => set(before))
  })

/** Allows `retries` in all to the runs inside an effect. An enclosing limit counts them too. */
export const limitTotal = (effect: Work, retries: number): Work =>
  Effect.flatMap(CurrentTotal, (outer) => {
    let left = retries
    return withReference(effect, CurrentTotal, {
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
    withReference(withReference(effect, CurrentDeadlines, undefined), CurrentTotal, total?.detached)
  )
