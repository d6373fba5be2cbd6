// Poll a job for up to an hour, but give up soon if the server is dead.
import { Backoff, Policy, Retry, Termination } from "@reprise/core"
import { Effect } from "effect"

// Each poll is retried separately, so `attempts` here limits the failures in a row.
const eachPoll = Policy.transient({ attempts: 5 }).pipe(Policy.attemptTimeout("10 seconds"))

export const untilDone = <E, R>(status: Effect.Effect<string, E, R>) =>
  status.pipe(
    Retry.run(eachPoll),
    Retry.until((state) => state === "done", {
      backoff: Backoff.constant("2 seconds"),
      termination: Termination.elapsed("1 hour"),
      // An error that gets here has already been retried, so stop polling.
      retryOn: () => false
    })
  )

if (import.meta.main) {
  const refused = Object.assign(new Error("The server refused the connection"), { code: "ECONNREFUSED" })
  let calls = 0
  const dying = Effect.suspend(() => (++calls === 1 ? Effect.succeed("running") : Effect.fail(refused)))
  const error = await Effect.runPromise(Effect.flip(untilDone(dying)))
  console.log(`Gave up after ${calls} calls: ${error.message}`)
}
