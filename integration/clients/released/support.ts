import { Backoff, Classifier } from "@reprise/core"
import { Effect } from "effect"
import { waitsOf } from "../../../packages/schedules/test/support.ts"
import type { Answer } from "../../../packages/core/test/support/server.ts"

export { deadUrl } from "../../../packages/core/test/support/port.ts"

/** What the two classifiers say of an error, in a word. */
export const kindOf = (error: unknown) => {
  if (Classifier.unapplied(error)) return Classifier.transient(error) ? "unapplied" : "unapplied, yet not transient"
  return Classifier.transient(error) ? "transient" : "neither"
}

/** The wait that `Backoff.hinted` reads from an error. */
export const hintOf = (error: unknown) =>
  Effect.map(waitsOf(Backoff.hinted(Backoff.constant(0)), [error]), ([wait]) => wait)

/** What a call rejects with. The test fails if it resolves. */
export const rejectionOf = (call: () => PromiseLike<unknown>) =>
  Effect.flip(Effect.tryPromise({ try: call, catch: (error) => error }))

export const json =
  (status: number, body: object = { error: { message: "no" } }, headers: Record<string, string> = {}): Answer =>
  (response) =>
    response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body))
