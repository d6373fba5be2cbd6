import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { expect, it } from "@effect/vitest"
import { Backoff, Budget, Monitor, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Data, Effect, Layer, Metric } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import { Otlp } from "effect/observability"
import { deadUrl } from "../support/port.ts"
import { drop, serve, status } from "../support/server.ts"

setFlagsFromString("--expose-gc")
const gc: () => void = runInNewContext("gc")
const heap = () => (gc(), process.memoryUsage().heapUsed)

type Labelled = { attributes: Array<{ key: string; value: { stringValue: string } }> }
type Points = { dataPoints: Array<Labelled & { asDouble: number }> }
const labelsOf = ({ attributes }: Labelled) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, value.stringValue]))

/** Runs a program with Effect's exporter, and returns what a collector received. */
const collect = Effect.fnUntraced(function* (program: Effect.Effect<unknown, unknown, HttpClient.HttpClient>) {
  const { requests, url } = yield* serve(status(200))
  const app = Layer.mergeAll(
    Policy.defaults({ monitor: Monitor.metrics }),
    Otlp.layerJson({
      baseUrl: url,
      resource: { serviceName: "shop" },
      metricsExportInterval: "1 hour",
      shutdownTimeout: "1 minute"
    })
  ).pipe(Layer.provideMerge(FetchHttpClient.layer))
  yield* program.pipe(
    Effect.withSpan("request"),
    Effect.provide(app),
    Effect.provideService(Metric.MetricRegistry, new Map())
  )
  const bodies = (path: string) => requests.filter((each) => each.url === path).map(({ body }) => JSON.parse(body))
  const metrics: Array<{ name: string } & Partial<Record<"sum" | "gauge" | "histogram", Points>>> =
    bodies("/v1/metrics").at(-1).resourceMetrics[0].scopeMetrics[0].metrics
  const series = metrics.flatMap(({ gauge, histogram, name, sum }) =>
    (sum ?? gauge ?? histogram)!.dataPoints.map((point) => ({
      metric: name,
      labels: labelsOf(point),
      value: point.asDouble
    }))
  )
  const events = bodies("/v1/traces")
    .flatMap((body) => body.resourceSpans[0].scopeSpans[0].spans)
    .flatMap((span) => span.events)
    .filter((event) => event.name === "retry")
    .map(labelsOf)
  return { series, events, retries: series.filter(({ metric }) => metric === "reprise_retries_total") }
})

const inPromises = (code: () => Promise<unknown>) =>
  Effect.flatMap(Effect.context(), (context) => Effect.promise(() => Retry.within({ context }, code)))

const retries = (count: number) => ({ attempts: count + 1, backoff: Backoff.constant(0) })

class Locked extends Data.TaggedError("Locked")<{ message: string }> {}

it.live("what a collector receives says which dependency is retried most, and why", () =>
  Effect.gen(function* () {
    const busy = (yield* serve(status(503))).url
    const broken = (yield* serve(drop)).url
    const dead = yield* deadUrl
    const timedOut = Object.assign(new Error("secret"), { code: "ETIMEDOUT" })
    const program = Effect.gen(function* () {
      const client = yield* HttpClient.HttpClient
      const get = (self: typeof client, url: string, count: number) =>
        Effect.exit(HttpRetry.client(retries(count))(self).get(`${url}/secret?key=secret`))
      yield* Effect.exit(Retry.run(Effect.fail(new Locked({ message: "secret" })), { name: "database", ...retries(6) }))
      yield* get(client, dead, 3)
      yield* get(HttpClient.filterStatusOk(client), busy, 1)
      yield* inPromises(() =>
        Promise.allSettled([
          Retry.promise(() => Promise.reject(timedOut), { name: "payments", ...retries(7) }),
          HttpRetry.fetch(retries(4))(`${busy}/secret?key=secret`),
          HttpRetry.fetch(retries(2))(`${broken}/secret?key=secret`)
        ])
      )
    })
    const received = yield* collect(program)
    const ranking = [
      ["payments", "ETIMEDOUT", 7],
      ["database", "Locked", 6],
      [`GET ${busy}`, "503", 5],
      [`GET ${dead}`, "ECONNREFUSED", 3],
      [`GET ${broken}`, "UND_ERR_SOCKET", 2]
    ] as const
    expect(
      received.retries
        .toSorted((a, b) => b.value - a.value)
        .map(({ labels, value }) => [labels.name, labels.error_type, value])
    ).toEqual(ranking)
    expect(received.events.map((event) => `${event["retry.name"]} ${event["error.type"]}`).toSorted()).toEqual(
      ranking.flatMap(([name, type, count]) => Array<string>(count).fill(`${name} ${type}`)).toSorted()
    )
    expect(JSON.stringify(received)).not.toContain("secret")
  })
)

it.live(
  "100,000 origins and error codes keep the series and the memory bounded, and every retry is counted",
  () =>
    Effect.gen(function* () {
      const failing = async (input: unknown) => {
        throw Object.assign(new Error("secret"), { code: `E${/\d+/.exec(String(input))?.[0]}` })
      }
      const send = HttpRetry.fetch({ ...retries(1), retryOn: () => true }, { fetch: failing })
      const visit = async (from: number, to: number) => {
        for (let first = from; first < to; first += 100) {
          await Promise.allSettled(Array.from({ length: 100 }, (_, i) => send(`http://host${first + i}.invalid`)))
        }
      }
      let growth = Infinity
      const received = yield* collect(
        inPromises(async () => {
          await visit(0, 10_000)
          const before = heap()
          await visit(10_000, 100_000)
          growth = heap() - before
        })
      )
      expect(new Set(received.series.map(({ labels }) => labels.name)).size).toBe(1001)
      expect(new Set(received.retries.map(({ labels }) => labels.error_type)).size).toBe(101)
      expect(received.series).toHaveLength(4 * 1001)
      expect(received.retries.reduce((total, { value }) => total + value, 0)).toBe(100_000)
      expect(growth).toBeLessThan(2_000_000)
    }),
  120_000
)

it.live("a budget's metrics share the limit on names, and each registry has its own limit", () =>
  Effect.gen(function* () {
    const late = Effect.suspend(() =>
      Effect.exit(
        Retry.run(
          Effect.fail("down"),
          Policy.make({ name: "late", ...retries(1) }).pipe(Policy.budget(Budget.adaptive()))
        )
      )
    )
    const fill = Effect.forEach(Array(1000).keys(), (i) => Retry.run(Effect.void, { name: `name ${i}` }))
    const namesOfLimit = (program: Effect.Effect<unknown, unknown>) =>
      Effect.map(collect(program), ({ series }) =>
        series.filter(({ metric }) => metric === "reprise_budget_limit").map(({ labels }) => labels.name)
      )
    expect(yield* namesOfLimit(Effect.andThen(fill, late))).toEqual(["_OTHER"])
    expect(yield* namesOfLimit(late)).toEqual(["late"])
  })
)
