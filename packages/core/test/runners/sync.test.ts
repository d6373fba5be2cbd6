import { afterEach, expect, it, vi } from "@effect/vitest"
import { Backoff, Monitor, Retry } from "@reprise/core"
import { Clock, Context, Effect, Schedule } from "effect"
import { bad, logged } from "../support/scenario.ts"

const thirdTime = ({ number }: Retry.Attempt) => (number < 3 ? JSON.parse("{") : "ok") as string

afterEach(() => void vi.restoreAllMocks())

it("blocks the thread for the whole wait, without spinning", () => {
  let ticked = false
  const timer = setTimeout(() => (ticked = true), 1)
  const [start, cpu] = [performance.now(), process.threadCpuUsage()]
  expect(Retry.sync(thirdTime, { backoff: Backoff.constant(200) })).toBe("ok")
  const { user, system } = process.threadCpuUsage(cpu)
  clearTimeout(timer)
  expect(performance.now() - start).toBeGreaterThanOrEqual(399)
  expect((user + system) / 1000).toBeLessThan(150)
  expect(ticked).toBe(false)
})

it.effect("moves a TestClock forward by each wait", () =>
  Effect.gen(function* () {
    const context = yield* Effect.context()
    expect(Retry.sync(thirdTime, { backoff: Backoff.linear("1 hour") }, { context })).toBe("ok")
    expect(yield* Clock.currentTimeMillis).toBe(3 * 3_600_000)
  })
)

it("sleeps on any other clock, and refuses one that is asynchronous", () => {
  const on = (sleep: () => Effect.Effect<void>) => ({
    context: Context.make(Clock.Clock, Object.assign(Clock.Clock.defaultValue(), { sleep }))
  })
  const sleep = vi.fn(() => Effect.void)
  expect(Retry.sync(thirdTime, {}, on(sleep))).toBe("ok")
  expect(sleep).toHaveBeenCalledTimes(2)
  expect(() =>
    Retry.sync(
      thirdTime,
      {},
      on(() => Effect.never)
    )
  ).toThrow("a schedule or a clock that is asynchronous")
})

it("refuses a function that returns a Promise, after one call and with no unhandled rejection", () => {
  let calls = 0
  const call = bad(() => Promise.reject(new Error(`call ${++calls}`)))
  const refusal = new TypeError(
    "Retry.sync cannot retry a function that returns a Promise. Use Retry.promise, or Retry.wrap, instead."
  )
  expect(() => Retry.sync(call, {}, { orElse: () => "fallback" })).toThrow(refusal)
  expect(calls).toBe(1)
})

it("refuses an asynchronous schedule, and closes the run", () => {
  const Cancelled = vi.fn()
  const schedule = Schedule.tap(Schedule.forever, () => Effect.promise(async () => {}))
  expect(() => Retry.sync(thirdTime, { schedule, monitor: Monitor.on({ Cancelled }) })).toThrow(
    "asynchronous. Use Retry.promise"
  )
  expect(Cancelled).toHaveBeenCalledOnce()
})

it("refuses a thread that may not block, before the first call", () => {
  const cause = new TypeError("Atomics.wait cannot be called in this context")
  vi.spyOn(Atomics, "wait").mockImplementation(() => {
    throw cause
  })
  const call = vi.fn(() => 1)
  expect(() => Retry.sync(call)).toThrow(
    expect.objectContaining({ cause, message: expect.stringContaining("may not block") })
  )
  expect(call).not.toHaveBeenCalled()
})

it.effect("does not wait for an asynchronous monitor, says so, and keeps the result", () =>
  Effect.gen(function* () {
    const monitor = vi.fn(async () => {})
    const { result, logs } = yield* logged(
      Effect.map(Effect.context(), (context) => Retry.sync(() => "ok", { monitor }, { context }))
    )
    expect(result).toBe("ok")
    expect(monitor).toHaveBeenCalledOnce()
    expect(logs).toMatchObject([
      { level: "Warn", text: "operation: the monitor of Succeeded is asynchronous, so Retry.sync did not wait for it" }
    ])
  })
)

it("refuses what is not a function, and a signal", () => {
  expect(() => Retry.sync(bad(1))).toThrow("what Retry.sync retries must be a function")
  expect(() => Retry.sync(() => 1, {}, bad({ signal: AbortSignal.abort() }))).toThrow(
    'Retry.sync has no option "signal"'
  )
})

it("wrapSync keeps this and the arguments on each call", () => {
  const counter = {
    total: 0,
    add: Retry.wrapSync(
      function (this: { total: number }, amount: number) {
        if ((this.total += amount) < 6) throw new Error("too small")
        return this.total
      },
      { backoff: Backoff.constant(0) }
    )
  }
  expect(counter.add(2)).toBe(6)
})
