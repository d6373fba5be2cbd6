// The program that check-package.sh runs against each way of installing.
import { Backoff, Retry } from "@reprise/core"
import { Effect } from "effect"

const third = Effect.flatMap(Retry.attempt, ({ number }) => (number < 3 ? Effect.fail("down") : Effect.succeed(number)))
const calls: number = await Effect.runPromise(Retry.run(third, { backoff: Backoff.constant(1) }))
if (calls !== 3) throw new Error(`Expected 3 calls, but there were ${calls}`)
console.log("The installed package retries.")
