import { describe, expect, it } from "@effect/vitest"
import { HttpRetry } from "@reprise/core/http"
import { Deferred, Effect } from "effect"
import { HttpEffect, HttpServerRequest, HttpServerResponse } from "effect/http"
import { serve, status } from "../support/server.ts"
import { filtered, transports } from "../support/transports.ts"

describe.each([...transports, filtered])("$name, inside a handler", ({ call }) => {
  it.live.each([
    { code: 503, advice: "false", passedOn: "false" },
    { code: 501, advice: "false", passedOn: "false" },
    { code: 429, advice: "false", passedOn: "false" },
    { code: 404, advice: "false", passedOn: undefined },
    { code: 200, advice: "false", passedOn: undefined },
    { code: 501, advice: "", passedOn: undefined }
  ])("passes on $passedOn after a $code with the advice $advice", ({ advice, code, passedOn }) =>
    Effect.gen(function* () {
      const server = yield* serve(status(code, { "x-should-retry": advice }))
      const app = Effect.as(call(server.url), HttpServerResponse.empty({ status: 502 }))
      const sent = yield* Deferred.make<HttpServerResponse.HttpServerResponse>()
      yield* HttpEffect.toHandled(HttpRetry.middleware()(app), (_, response) => Deferred.succeed(sent, response)).pipe(
        Effect.provideService(HttpServerRequest.HttpServerRequest, HttpServerRequest.fromWeb(new Request(server.url)))
      )
      const { headers } = yield* Deferred.await(sent)
      expect([server.requests.length, headers["x-should-retry"]]).toEqual([1, passedOn])
    })
  )
})
