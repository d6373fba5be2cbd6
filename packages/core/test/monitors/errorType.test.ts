import { expect, it } from "@effect/vitest"
import { Backoff, Monitor, Retry } from "@reprise/core"
import { Data, Effect, Metric } from "effect"

class Busy extends Data.TaggedError("Busy")<{ reason?: unknown }> {}
class Unnamed extends Error {}
const error = (fields: object) => Object.assign(new Error("secret"), fields)
const circular = error({})
circular.cause = circular

const typesOf = (call: Effect.Effect<unknown, unknown>) =>
  Retry.run(call, {
    attempts: 2,
    backoff: Backoff.constant(0),
    monitor: Monitor.metrics,
    retryOn: () => true,
    retryOnResult: () => true
  }).pipe(
    Effect.exit,
    Effect.andThen(Metric.snapshot),
    Effect.map((all) => all.flatMap(({ attributes }) => attributes?.error_type ?? [])),
    Effect.provideService(Metric.MetricRegistry, new Map())
  )

it.effect.each<readonly [string, unknown]>([
  ["429", error({ status: 429, code: "rate_limit" })],
  ["503", error({ cause: { response: { statusCode: 503 } } })],
  ["ECONNRESET", error({ response: { status: 200 }, cause: error({ code: "ECONNRESET" }) })],
  ["Busy", new Busy({})],
  ["Locked", new Busy({ reason: { _tag: "Locked" } })],
  ["TimeoutError", new DOMException("secret", "TimeoutError")],
  ["14", error({ code: 14 })],
  ["Unnamed", new Unnamed("secret")],
  ["Error", error({ code: "https://example.com/?key=secret", name: "a secret" })],
  ["Error", error({ code: "x".repeat(65) })],
  ["Error", circular],
  ["Object", { name: "secret" }],
  ["_OTHER", "secret"],
  ["_OTHER", undefined]
])("error %# has the type that its fields give", ([type, failure]) =>
  Effect.map(typesOf(Effect.fail(failure)), (types) => expect(types).toEqual([type]))
)

it.effect("a rejected result shows its status and nothing else", () =>
  Effect.gen(function* () {
    expect(yield* typesOf(Effect.succeed(new Response(null, { status: 202 })))).toEqual(["202"])
    expect(yield* typesOf(Effect.succeed({ status: "pending", code: "secret" }))).toEqual(["_OTHER"])
  })
)
