// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { type Option, type Schedule, Stream } from "effect"
import type { HttpClient, HttpClientError, HttpClientResponse } from "effect/http"
import { type HttpApi, HttpApiClient } from "effect/http-api"
import { RpcClient } from "effect/rpc"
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

// With `failsWith`, timeouts and deadlines add no error, so the client fits where Effect wants its type kept.
const bounded = timed.pipe(Policy.deadline(50))
expectTypeOf(client.pipe(HttpRetry.client(bounded, { failsWith: "HttpClientError" }))).toEqualTypeOf<
  HttpClient.HttpClient.With<Failure>
>()
expectTypeOf(HttpRetry.client(client, bounded, { failsWith: "HttpClientError" })).toEqualTypeOf<
  HttpClient.HttpClient.With<Failure>
>()
declare const api: HttpApi.HttpApi<"api">
HttpApiClient.make(api, { transformClient: HttpRetry.client(bounded, { failsWith: "HttpClientError" }) })
RpcClient.layerProtocolHttp({ url: "/", transformClient: HttpRetry.client(bounded, { failsWith: "HttpClientError" }) })
// @ts-expect-error: without it, the timeout is a new error
HttpApiClient.make(api, { transformClient: HttpRetry.client(timed) })
// A client that could not fail with an HttpClientError now can, and keeps its own errors and services.
declare const mapped: HttpClient.HttpClient.With<"mine", "Auth">
expectTypeOf(HttpRetry.client(mapped, timed, { failsWith: "HttpClientError" })).toEqualTypeOf<
  HttpClient.HttpClient.With<"mine" | Failure, "Auth">
>()
// A schedule's own error is not a timeout, and stays.
declare const failing: Schedule.Schedule<number, unknown, "broken">
expectTypeOf(HttpRetry.client(client, failing, { failsWith: "HttpClientError" })).toEqualTypeOf<
  HttpClient.HttpClient.With<Failure | "broken">
>()
declare const unsure: HttpRetry.ClientOptions
// @ts-expect-error: the timeout may still be itself
export const unsound: HttpClient.HttpClient = HttpRetry.client(client, timed, unsure)
// @ts-expect-error: no other error can be asked for
HttpRetry.client(client, timed, { failsWith: "TimeoutError" })
// @ts-expect-error: a fetch has no HttpClientError
HttpRetry.fetch(timed, { failsWith: "HttpClientError" })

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
