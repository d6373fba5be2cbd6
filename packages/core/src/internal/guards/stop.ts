// Ends a run's retrying when a signal aborts, and leaves its running attempts alone.
import * as Effect from "effect/Effect"
import type { Reason } from "../../Event.ts"
import type { Stop } from "../policy/guards.ts"
import { onAbort } from "./signals.ts"

/** Refuses every retry and hedged copy once `signal` has aborted, and ends any wait for one. */
export const stopOn = (signal: AbortSignal): Stop => {
  const refusal = (): Reason | undefined => (signal.aborted ? "total" : undefined)
  const aborted = Effect.callback<Reason>((resume) => {
    if (signal.aborted) return resume(Effect.succeed("total"))
    return Effect.sync(onAbort(signal, () => resume(Effect.succeed("total"))))
  })
  return {
    text: "stop on a signal",
    signal,
    permits: (_, inner) => ({
      request: (retry) => refusal() ?? inner?.request(retry),
      wait: (backoff) => {
        const waited = Effect.suspend(() => inner?.wait(backoff) ?? backoff())
        // The signal may abort just as the wait ends.
        return Effect.map(Effect.raceFirst(aborted, waited), (reason) => reason ?? refusal())
      },
      cancel: () => inner?.cancel(),
      finish: (attempt, result) => inner?.finish(attempt, result)
    })
  }
}
