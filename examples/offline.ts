// Wait while offline, instead of using up the attempts. In a browser, keep the Latch in step with the network:
//   const online = Latch.makeUnsafe(navigator.onLine)
//   addEventListener("online", () => online.openUnsafe())
//   addEventListener("offline", () => online.closeUnsafe())
import { Policy, Retry } from "@reprise/core"
import { Effect, Latch } from "effect"

/** The wait has no limit, and `Policy.stopOn` does not end it. Put `Effect.timeout` around the result, or interrupt it. */
export const whenOnline = <A, E, R>(request: Effect.Effect<A, E, R>, online: Latch.Latch) => {
  // Do not wait inside the attempt, where the timeout would end the wait and use up an attempt.
  const policy = Policy.transient({ attempts: 5, beforeRetry: () => online.await }).pipe(
    Policy.attemptTimeout("10 seconds")
  )
  return online.whenOpen(Retry.run(request, policy))
}

if (import.meta.main) {
  const online = Latch.makeUnsafe(false)
  setTimeout(() => {
    console.log("back online")
    online.openUnsafe()
  }, 100)
  await Effect.runPromise(
    whenOnline(
      Effect.sync(() => console.log("sent")),
      online
    )
  )
}
