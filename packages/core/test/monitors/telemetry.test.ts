import { expect, it } from "@effect/vitest"
import { Backoff, Monitor, Retry } from "@reprise/core"
import { Effect, Exit, Metric, Tracer } from "effect"
import { PrometheusMetrics } from "effect/observability"
import { failing, play, script, settle } from "../support/scenario.ts"

it.effect("metrics are labelled by name, reason and error type only, and read back through Prometheus", () =>
  Effect.gen(function* () {
    const policy = { name: 'say "hi"\n', backoff: Backoff.linear(100), monitor: Monitor.metrics }
    yield* play(Effect.fail("secret text"), policy)
    yield* play(script(failing, Effect.void), policy)
    yield* play(Effect.die("secret text"), policy)
    yield* play(Effect.interrupt, { monitor: Monitor.metrics })
    const text = yield* PrometheusMetrics.format()
    const name = String.raw`name="say \"hi\"\n"`
    expect(
      text
        .split("\n")
        .filter((line) => line.startsWith("reprise") && !line.includes("_bucket"))
        .toSorted()
    ).toEqual([
      'reprise_attempts_total{name="operation"} 1',
      `reprise_attempts_total{${name}} 6`,
      `reprise_retries_total{${name},error_type="Down"} 1`,
      `reprise_retries_total{${name},error_type="_OTHER"} 2`,
      'reprise_runs_total{name="operation",reason="cancelled"} 1',
      `reprise_runs_total{${name},reason="fatal"} 1`,
      `reprise_runs_total{${name},reason="succeeded"} 1`,
      `reprise_runs_total{${name},reason="termination"} 1`,
      `reprise_wait_milliseconds_count{${name}} 3`,
      `reprise_wait_milliseconds_sum{${name}} 400`
    ])
    expect(text).toContain(`reprise_wait_milliseconds_bucket{${name},le="100"} 2`)
    expect(text).not.toContain("secret")
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
)

it.effect.each([
  ["no monitor", undefined],
  ["a monitor", Monitor.none]
] as const)(
  "with %s, each retry is an event on the current span, which a recovered failure does not fail",
  ([, monitor]) =>
    Effect.gen(function* () {
      const spans: Array<Tracer.NativeSpan> = []
      const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1]! })
      const call = script(failing, failing, Effect.succeed("ok"))
      const load = Effect.fn("load")(() => call, Retry.run({ name: "load", backoff: Backoff.linear(100), monitor }))
      yield* settle(Effect.withTracer(load(), tracer))
      const event = (attempts: number, at: number) => [
        "retry",
        BigInt(at * 1e6),
        {
          "retry.name": "load",
          "retry.event": "Retrying",
          "retry.attempts": attempts,
          "retry.elapsed_ms": at,
          "retry.delay_ms": attempts * 100,
          "error.type": "Down"
        }
      ]
      expect(spans).toHaveLength(1)
      expect(spans[0]!.events).toEqual([event(1, 0), event(2, 100)])
      expect(spans[0]!.status).toMatchObject({ _tag: "Ended", exit: Exit.succeed("ok") })
    })
)

it.effect("a span keeps the first 128 retries of the runs inside it, and so stops growing", () =>
  Effect.gen(function* () {
    const run = Effect.ignore(Retry.run(failing, { attempts: 100, backoff: Backoff.constant(0) }))
    const span = yield* Effect.withSpan(Effect.andThen(Effect.all([run, run]), Effect.currentSpan), "endless")
    expect(span).toHaveProperty("events.length", 128)
  })
)
