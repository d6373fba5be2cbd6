// Send each attempt, and each hedged copy, to a different replica or host. Use it only for work that is safe to repeat.
import { Policy, Retry } from "@reprise/core"
import { type Array, Effect } from "effect"

const policy = Policy.transient().pipe(Policy.hedge({ after: "100 millis" }), Policy.attemptTimeout("5 seconds"))

/** Tries each host at most once, in order. Shuffle the hosts first to spread the load. */
export const fromAnyHost = <A, E, R>(
  hosts: Array.NonEmptyReadonlyArray<string>,
  call: (host: string) => Effect.Effect<A, E, R>
) =>
  Retry.attempt.pipe(
    // A hedged copy has an attempt number of its own, and `attempts` keeps that number within the list.
    Effect.flatMap(({ number }) => call(hosts[number - 1]!)),
    Retry.run(Policy.extend(policy, { attempts: hosts.length }))
  )

if (import.meta.main) {
  const read = (host: string) => (host === "east" ? Effect.never : Effect.succeed(`${host} answered`))
  console.log(await Effect.runPromise(fromAnyHost(["east", "west"], read)))
}
