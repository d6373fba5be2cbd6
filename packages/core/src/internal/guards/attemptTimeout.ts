import { formatMillis } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { AttemptTimeoutError } from "../../Errors.ts"
import type { Timer } from "../engine/seams.ts"

/** Interrupts an attempt that takes longer than `millis`. */
export const attemptTimeout = (millis: number): Timer => ({
  text: `attempt timeout ${formatMillis(millis)}`,
  millis,
  around: (work, run) =>
    Effect.timeoutOrElse(work, {
      duration: millis,
      orElse: () => {
        const error = new AttemptTimeoutError({ message: `no answer in ${formatMillis(millis)}`, timeout: millis })
        run.timeouts ??= new WeakSet()
        run.timeouts.add(error)
        return Effect.fail(error)
      }
    })
})
