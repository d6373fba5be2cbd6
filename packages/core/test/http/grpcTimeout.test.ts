import { expect, it } from "@effect/vitest"
import { Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect } from "effect"
import { HttpClient, HttpClientResponse, HttpServerRequest, HttpServerResponse } from "effect/http"

const url = "http://127.0.0.1/"
const timed = (millis: number) => Policy.make({ attempts: 1 }).pipe(Policy.attemptTimeout(millis))

/** The value of the header that a client sends. */
const sent = (name: string, millis: number, headers = {}) => {
  const echo = HttpClient.make((request) => Effect.succeed(HttpClientResponse.fromWeb(request, new Response())))
  const response = HttpRetry.client(echo, timed(millis), { timeoutHeader: name }).get(url, { headers })
  return Effect.map(response, ({ request }) => request.headers[name])
}

it.effect.each([
  [5000, undefined, "5000m"],
  [99_999_999, undefined, "99999999m"],
  [100_000_999, undefined, "100000S"],
  [5000, "2S", "2S"],
  [5000, "1M", "5000m"]
] as const)("grpc-timeout is sent in gRPC's form: %j", ([millis, own, value]) =>
  Effect.map(sent("grpc-timeout", millis, own && { "grpc-timeout": own }), (header) => expect(header).toBe(value))
)

it.effect("fetch sends the same form", () =>
  Effect.gen(function* () {
    const echo: typeof fetch = async (_, init) => new Response(null, { headers: init!.headers! })
    const options = { timeoutHeader: "gRPC-Timeout", fetch: echo, context: yield* Effect.context() }
    const response = yield* Effect.promise(() => HttpRetry.fetch(timed(5000), options)(url))
    expect(response.headers.get("grpc-timeout")).toBe("5000m")
  })
)

it.effect.each([
  ["grpc-timeout", "1H", "3600000"],
  ["grpc-timeout", "2M", "120000"],
  ["grpc-timeout", "3S", "3000"],
  ["grpc-timeout", "4m", "4"],
  ["grpc-timeout", "5000u", "5"],
  ["grpc-timeout", "6000000n", "6"],
  ["grpc-timeout", "7", "7"],
  ["grpc-timeout", "3s", "9000000"],
  ["x-timeout-ms", "3S", "9000000"]
] as const)("the middleware reads gRPC's units only in grpc-timeout: %j", ([name, value, passedOn]) =>
  Effect.map(sent("x-left", 9_000_000), (left) => HttpServerResponse.empty({ headers: { left } })).pipe(
    HttpRetry.middleware({ timeoutHeader: name }),
    Effect.provideService(
      HttpServerRequest.HttpServerRequest,
      HttpServerRequest.fromWeb(new Request(url, { headers: { [name]: value } }))
    ),
    Effect.map(({ headers }) => expect(headers.left).toBe(passedOn))
  )
)
