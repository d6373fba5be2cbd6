// A persisted queue that waits longer after each failure.
//
// The queue gives its schedule the attempt's number, and not the error. So it takes a backoff, and not a policy, whose
// `retryOn` would refuse the number and leave no waits. Only `maxAttempts` ends the retries.
import { Backoff, Jitter } from "@reprise/core"
import { Schema } from "effect"
import { PersistedQueue } from "effect/persistence"

export const makeEmails = PersistedQueue.make({
  name: "emails",
  schema: Schema.String,
  maxAttempts: 5,
  retrySchedule: Backoff.exponential("10 seconds").pipe(Backoff.capped("1 minute"), Jitter.equal)
})
