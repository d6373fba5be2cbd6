// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { type Option, type Schedule, Stream } from "effect"
import type { HttpClient, HttpClientError, HttpClientResponse } from "effect/http"
import { expectTypeOf } from "vitest"

declare const client: HttpClient.HttpClient
type Failure = HttpClientError.HttpClientError
const timed = Policy.make().pipe(Policy.attemptTimeout(5))

// A client keeps its type, and gains only the errors that its policy adds.
const retrying = client.pipe(
  HttpRetry.client({
    retryOn: (error) => expectTypeOf(error).toEqualTypeOf<Failure>(),
    retryOnResult: (response) => expectTypeOf(response).toEqualTypeOf<HttpClientResponse.HttpClientResponse>()
  })
)
expectTypeOf(retrying).toEqualTypeOf<HttpClient.HttpClient.With<Failure>>()
export const plain: HttpClient.HttpClient = HttpRetry.client()(client)
expectTypeOf(client.pipe(HttpRetry.client(timed))).toEqualTypeOf<
  HttpClient.HttpClient.With<Failure | AttemptTimeoutError>
>()
expectTypeOf(HttpRetry.client(client, timed)).toEqualTypeOf<HttpClient.HttpClient.With<Failure | AttemptTimeoutError>>()
// @ts-expect-error: a policy for other errors
client.pipe(HttpRetry.client(Policy.make<"other">()))
declare const errorsOnly: Schedule.Schedule<number, Failure>
// @ts-expect-error: the schedule would be shown responses
client.pipe(HttpRetry.client(errorsOnly))

expectTypeOf(HttpRetry.fetch(timed)).toEqualTypeOf<typeof fetch>()
HttpRetry.fetch({ retryOnResult: Classifier.when((response) => response.status === 202, "retry") })

// A stream keeps its elements, errors and services.
declare const feed: Stream.Stream<number, { _tag: "Dropped" }, "Db">
expectTypeOf(feed.pipe(Retry.stream({ retryOn: Classifier.tags("Dropped") }))).toEqualTypeOf<typeof feed>()
expectTypeOf(Retry.stream((_last: Option.Option<number>) => feed, timed)).toEqualTypeOf<
  Stream.Stream<number, { _tag: "Dropped" } | AttemptTimeoutError, "Db">
>()
expectTypeOf(Retry.stream(() => Stream.make("a" as string))).toEqualTypeOf<Stream.Stream<string>>()
// @ts-expect-error: a misspelt tag
feed.pipe(Retry.stream({ retryOn: Classifier.tags("Droped") }))
// @ts-expect-error: `last` is an element
Retry.stream((_last: Option.Option<string>) => feed)
