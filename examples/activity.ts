// A request as a workflow's activity. A read recovers, and a write that may have been applied is not sent again.
//
// An activity's error is stored, and `Activity.retry` sees only the decoded copy. So the failure is classified inside
// the activity, and the answer is stored with it.
import { Classifier, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Schema } from "effect"
import { HttpClient, type HttpClientRequest } from "effect/http"
import { Activity } from "effect/workflow"

export class CallFailed extends Schema.TaggedError<CallFailed>()("CallFailed", {
  message: Schema.String,
  isRetryable: Schema.Boolean
}) {}

// The client knows which requests are writes, and waits as long as a response asks. Its waits are not durable.
const quick = Policy.make({ attempts: 2 }).pipe(Policy.attemptTimeout("10 seconds"))
const durable = Policy.toSchedule(Policy.transient({ attempts: 5 }))

export const send = (name: string, request: HttpClientRequest.HttpClientRequest) =>
  Activity.make({
    name,
    error: CallFailed,
    execute: Effect.gen(function* () {
      const client = (yield* HttpClient.HttpClient).pipe(HttpRetry.client(quick), HttpClient.filterStatusOk)
      yield* client.execute(request)
    }).pipe(
      Effect.mapError((error) => new CallFailed({ message: error.message, isRetryable: Classifier.transient(error) }))
    )
  }).pipe(Activity.retry({ schedule: durable }))
