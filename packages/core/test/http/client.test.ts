import { Readable } from "node:stream"
import { expect, it } from "@effect/vitest"
import { Backoff, type Event } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Exit, Stream } from "effect"
import { FetchHttpClient, HttpBody, HttpClient } from "effect/http"
import { bad } from "../support/scenario.ts"
import { eventually, hang, serve, stall, status } from "../support/server.ts"

const backoff = Backoff.constant(0)
const base = Effect.provide(HttpClient.HttpClient, FetchHttpClient.layer)

it.live("a Stream body is sent again only if the caller says that it replays, and a raw stream never", () =>
  Effect.gen(function* () {
    const server = yield* serve(status(503))
    const client = (yield* base).pipe(HttpRetry.client({ backoff }, { replayStreams: true }))
    yield* client.put(server.url, { body: HttpBody.stream(Stream.encodeText(Stream.make("a", "b"))) })
    yield* client.put(server.url, { body: HttpBody.raw("text") })
    yield* client.put(server.url, { body: HttpBody.raw(Readable.toWeb(Readable.from([Buffer.from("once")]))) })
    expect(server.requests.map(({ body }) => body)).toEqual(["ab", "ab", "ab", "text", "text", "text", "once"])
  })
)

it.live("a scoped client's discarded responses are released before its scope closes", () =>
  Effect.gen(function* () {
    const server = yield* serve(stall(503), status(200))
    const response = yield* HttpRetry.client(HttpClient.withScope(yield* base), { backoff }).get(server.url)
    expect(yield* response.text).toBe("body of 200")
    yield* eventually(() => server.unfinished.size === 0)
  })
)

it.live("a timeout beneath the retries is retried, and the caller's own error is left as it is", () =>
  Effect.gen(function* () {
    const server = yield* serve(hang, status(200))
    const events: Array<Event.Event> = []
    const beneath = HttpClient.transformResponse(yield* base, (send) =>
      Effect.andThen(Effect.timeout(send, 500), Effect.fail("own"))
    )
    const exit = yield* Effect.exit(
      HttpRetry.client(beneath, { backoff, monitor: (event) => events.push(event) }).get(server.url)
    )
    expect(exit).toEqual(Exit.fail("own"))
    expect(events).toMatchObject([{ _tag: "Retrying" }, { _tag: "Fatal", outcome: exit }])
  })
)

it.each([
  [{ statuses: 503 }, "statuses must be an array"],
  [{ statuses: [5] }, "statuses[0] must be a status from 100 to 999, but got 5"],
  [{ statuses: ["503"] }, "statuses[0] must be a status"],
  [{ safeToRepeat: "POST" }, "safeToRepeat must be a boolean or a function"],
  [{ retryAfter: true }, "retryAfter must be false or a function"],
  [{ maxRetryAfter: "1m" }, "maxRetryAfter must be a duration"],
  [{ showUrl: true }, "showUrl must be a function"],
  [{ attempts: 3 }, 'has no option "attempts"; its options are statuses'],
  [{ fetch: "undici" }, "fetch"],
  [{ context: {} }, "context"],
  [{ replayStreams: 1 }, "replayStreams"]
])("the options %j are refused when built", (options, message) => {
  expect(() => HttpRetry.client({}, bad(options))).toThrow(message)
  expect(() => HttpRetry.fetch({}, bad(options))).toThrow(message)
})

it.live("a schedule that has ended is not revived by Retry-After", () =>
  Effect.gen(function* () {
    const server = yield* serve(status(503, { "retry-after-ms": "1" }))
    const response = yield* HttpRetry.client(yield* base, Backoff.intervals([0])).get(server.url)
    expect([response.status, server.requests.length]).toEqual([503, 2])
  })
)

it.effect("a defect beneath comes back alone", () =>
  Effect.gen(function* () {
    const broken = HttpRetry.client(HttpClient.make(() => Effect.die("bug")))
    expect(yield* Effect.exit(broken.get("http://localhost/"))).toMatchObject({
      cause: { reasons: [{ defect: "bug" }] }
    })
  })
)
