import { HttpRetry } from "@reprise/core/http"
import { Effect, type Layer } from "effect"
import { HttpRouter, HttpServer, type HttpServerRequest, type HttpServerResponse } from "effect/http"
import { expectTypeOf } from "vitest"

type Response = HttpServerResponse.HttpServerResponse
declare const app: Effect.Effect<Response, "failed", "Db">

// The handler keeps its error and its services.
expectTypeOf(app.pipe(HttpRetry.middleware())).toEqualTypeOf<
  Effect.Effect<Response, "failed", "Db" | HttpServerRequest.HttpServerRequest>
>()
expectTypeOf(HttpServer.serve(app, HttpRetry.middleware({ timeoutHeader: "connect-timeout-ms" }))).toEqualTypeOf<
  Layer.Layer<never, never, HttpServer.HttpServer | "Db">
>()

const routes = HttpRouter.add("GET", "/", app)
expectTypeOf(HttpRouter.serve(routes, { middleware: HttpRetry.middleware() })).toEqualTypeOf<
  Layer.Layer<never, never, HttpServer.HttpServer | "Db">
>()

// @ts-expect-error: it must be called
HttpServer.serve(app, HttpRetry.middleware)
// @ts-expect-error: the option is a name, not a time
HttpRetry.middleware({ timeoutHeader: 500 })
// @ts-expect-error: a handler gives a response
Effect.succeed(1).pipe(HttpRetry.middleware())
