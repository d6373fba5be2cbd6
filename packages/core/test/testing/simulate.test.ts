import { expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Cause, Effect } from "effect"
import { HttpServerRequest, HttpServerResponse } from "effect/http"

const outage = { runs: 300, perSecond: 10, outage: { after: "5 seconds", lasting: "20 seconds" } } as const

it.effect("shows that a budget brings runs through an outage which retries alone do not", () =>
  Effect.gen(function* () {
    const alone = yield* TestRetry.simulate(Policy.transient(), outage)
    const budgeted = yield* TestRetry.simulate(Policy.budget(Policy.transient(), Budget.adaptive()), outage)
    expect(alone.failed).toBeGreaterThan(150)
    expect(budgeted.failed).toBeLessThan(10)
    expect(budgeted.callsWhileDown).toBeLessThan(alone.callsWhileDown / 2)
  })
)

it.effect("its rows add up to its totals", () =>
  Effect.gen(function* () {
    const { calls, failed, peak, seconds } = yield* TestRetry.simulate({}, outage)
    const sum = (key: keyof TestRetry.Second) => seconds.reduce((total, row) => total + row[key], 0)
    expect([sum("calls"), sum("failed"), sum("succeeded"), sum("retries")]).toEqual([
      calls,
      failed,
      300 - failed,
      calls - 300
    ])
    expect(peak).toBe(Math.max(...seconds.map((row) => row.calls)))
    expect(seconds.map(({ second }) => second)).toEqual([...seconds.keys()])
  })
)

it.effect("a server answers at its capacity, and refuses what its queue cannot hold", () =>
  Effect.gen(function* () {
    const batch = { runs: 100, perSecond: Infinity, capacity: 10, queue: 19, latency: 50 }
    expect(yield* TestRetry.simulate({ attempts: 1 }, batch)).toMatchObject({
      failed: 80,
      peak: 0,
      p99: 1950,
      slowest: 2050,
      seconds: [{ refused: 80 }, { refused: 0 }, { refused: 0 }]
    })
  })
)

it.effect("follows changes, stalls and hopeless runs", () =>
  Effect.gen(function* () {
    const once = (scenario: Partial<TestRetry.Scenario>) =>
      TestRetry.simulate({ attempts: 1 }, { runs: 100, perSecond: 10, ...scenario })
    const { seconds } = yield* once({ changes: [{ after: "5 seconds", failing: 1 }] })
    expect(seconds.every((row) => (row.second < 5 ? row.failed : row.succeeded) === 0)).toBe(true)
    const stalled = yield* once({ queue: 100, outage: { after: 0, lasting: "1 minute", kind: "stall" } })
    expect([stalled.failed, stalled.seconds[60]?.succeeded]).toEqual([0, 100])
    expect(yield* once({ hopeless: 1 })).toMatchObject({ failed: 100, hopeless: 100 })
  })
)

it.effect("depends on its seed, and not on the test's shortcuts", () =>
  Effect.gen(function* () {
    const first = yield* TestRetry.simulate({}, outage)
    expect(yield* Effect.provide(TestRetry.simulate({}, outage), [TestRetry.noWaits, TestRetry.noRetries])).toEqual(
      first
    )
    expect(yield* TestRetry.simulate({}, { ...outage, seed: 2 })).not.toEqual(first)
  })
)

it.each([
  [{ runs: Infinity }, "runs must be a whole number from 1"],
  [{ perSecond: 0 }, "perSecond must be a number above 0"],
  [{ failing: 35 }, "failing must be a share from 0 to 1"],
  [{ outage: { after: 0, lasting: Infinity } }, "outage.lasting must be a finite duration"],
  [{ changes: [{ after: 5 }, { after: 1 }] }, "changes[1].after must be"],
  [{ rate: 1 }, 'a scenario has no option "rate"']
])("refuses %o", (mistake, message) => {
  expect(() => TestRetry.simulate({}, { runs: 1, perSecond: 1, ...mistake })).toThrow(message)
})

const defectOf = (simulation: Effect.Effect<unknown>) =>
  Effect.map(Effect.flip(Effect.sandbox(simulation)), (cause) => String(Cause.squash(cause)))

it.effect.each([0, 1000, 86_400_000])("says that it would never end, with waits of %i ms", (wait) =>
  Effect.gen(function* () {
    const endless = { attempts: Infinity, backoff: Backoff.constant(wait) }
    expect(yield* defectOf(TestRetry.simulate(endless, { runs: 3, perSecond: 1, failing: 1 }))).toContain(
      "would never end"
    )
  })
)

it.effect("a policy that throws is a defect, and not a failed run", () =>
  Effect.gen(function* () {
    const retryOn = () => {
      throw new Error("a bug")
    }
    expect(yield* defectOf(TestRetry.simulate({ retryOn }, outage))).toContain("a bug")
  })
)

it.effect("a crash drops the calls that the server holds, and a stall queues only so many", () =>
  Effect.gen(function* () {
    const batch = { runs: 100, perSecond: Infinity, latency: "10 seconds", queue: 10 } as const
    const failedIn = (outage: TestRetry.Scenario["outage"]) =>
      Effect.map(TestRetry.simulate({ attempts: 1 }, { ...batch, outage }), ({ failed }) => failed)
    expect(yield* failedIn({ after: 1000, lasting: 60_000 })).toBe(100)
    expect(yield* failedIn({ after: 0, lasting: 60_000, kind: "stall" })).toBe(90)
  })
)

it.effect("the x-timeout-ms of the request around it does not bind the simulated runs", () =>
  Effect.gen(function* () {
    const calls = Effect.map(TestRetry.simulate({}, { runs: 10, perSecond: 10, failing: 1 }), (result) => result.calls)
    const handler = Effect.map(calls, (count) =>
      HttpServerResponse.setHeader(HttpServerResponse.empty(), "calls", `${count}`)
    )
    const request = HttpServerRequest.fromWeb(new Request("http://localhost/", { headers: { "x-timeout-ms": "0" } }))
    const { headers } = yield* Effect.provideService(
      HttpRetry.middleware()(handler),
      HttpServerRequest.HttpServerRequest,
      request
    )
    expect(headers["calls"]).toBe("30")
  })
)
