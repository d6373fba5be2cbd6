// Ends a run's retrying when a signal aborts, and leaves its running attempts alone.
import * as Effect from "effect/Effect"
import type { Reason } from "../../Event.ts"
import type { Guards } from "../policy/guards.ts"
import type { Permits } from "../policy/permits.ts"
import { onAbort } from "./signals.ts"

/** Refuses every retry and hedged copy once `signal` has aborted, and ends any wait for one. */
export const stopOn = (signal: AbortSignal): Guards["stop"] => {
  const refusal = (): Reason | undefined => (signal.aborted ? "total" : undefined)
  const aborted = Effect.callback<Reason>((resume) => {
    if (signal.aborted) return resume(Effect.succeed("total"))
    return Effect.sync(onAbort(signal, () => resume(Effect.succeed("total"))))
  })
  const permits: Permits = {
    request: refusal,
    // The signal may abort just as the wait ends.
    wait: (before) => before && Effect.map(Effect.raceFirst(aborted, before), (reason) => reason ?? refusal())
  }
  return { text: "stop on a signal", signal, permits: () => permits }
}
