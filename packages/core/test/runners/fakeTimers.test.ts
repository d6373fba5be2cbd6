import { mock } from "node:test"
import { afterEach, describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Policy, Retry, Termination } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"

const limited = Policy.make({ backoff: Backoff.constant("1 second"), termination: Termination.elapsed(4500) })
const { setImmediate } = globalThis
const tickNode = async (millis: number) => {
  for (let passed = 0; passed < millis; passed += 50) {
    await new Promise((resolve) => setImmediate(resolve))
    mock.timers.tick(50)
  }
}

afterEach(() => {
  vi.useRealTimers()
  mock.timers.reset()
})

describe.each([
  ["vitest's", () => vi.useFakeTimers(), (millis: number) => vi.advanceTimersByTimeAsync(millis)],
  [
    "vitest's, for setTimeout alone,",
    () => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }),
    (millis: number) => vi.advanceTimersByTimeAsync(millis)
  ],
  ["node:test's", () => mock.timers.enable({ apis: ["setTimeout"] }), tickNode]
] as const)("under %s fake timers", (_, install, advance) => {
  /** Gives what a run settles with, once ten seconds have passed. */
  const after10Seconds = async (start: () => Promise<unknown>) => {
    install()
    let settled: unknown = "still running"
    void start().then(
      (value) => (settled = value),
      (error) => (settled = error)
    )
    await advance(10_000)
    return settled
  }

  it.each([
    ["Retry.promise", (call: () => Promise<never>) => Retry.promise(call, limited)],
    ["Retry.wrap", (call: () => Promise<never>) => Retry.wrap(call, limited)()],
    [
      "HttpRetry.fetch",
      (fetch: () => Promise<never>) => HttpRetry.fetch(Policy.extend(limited, { retryOn: () => true }), { fetch })("/")
    ]
  ])("%s keeps its time limit, and gives the last error", async (_, start) => {
    let calls = 0
    expect(await after10Seconds(() => start(() => Promise.reject(++calls)))).toBe(5)
    expect(calls).toBe(5)
  })

  it("timeouts count toward the time limit", async () => {
    const call = vi.fn(() => new Promise(() => {}))
    const error = await after10Seconds(() => Retry.promise(call, Policy.attemptTimeout(limited, 1000)))
    expect([error, call.mock.calls.length]).toMatchObject([{ _tag: "AttemptTimeoutError" }, 3])
  })

  it("a deadline counts the time that calls take", async () => {
    const call = vi.fn(() => new Promise((_, reject) => setTimeout(reject, 1000, "down")))
    const policy = Policy.make({ attempts: Infinity, backoff: Backoff.constant(100) }).pipe(Policy.deadline(2500))
    const error = await after10Seconds(() => Retry.promise(call, policy))
    expect([error, call.mock.calls.length]).toMatchObject([{ _tag: "DeadlineExceededError" }, 3])
  })
})

it("a run leaves no timer behind", async () => {
  vi.useFakeTimers()
  await Retry.promise(async () => "ok", limited.pipe(Policy.attemptTimeout(5000), Policy.deadline(1000)))
  expect(vi.getTimerCount()).toBe(0)
})

it("the time that calls take under vitest's fake timers counts toward the time limit", async () => {
  vi.useFakeTimers()
  const call = vi.fn(() => new Promise((_, reject) => setTimeout(reject, 2000, "down")))
  const settled = Promise.allSettled([Retry.promise(call, limited)])
  await vi.advanceTimersByTimeAsync(60_000)
  expect([await settled, call.mock.calls.length]).toEqual([[{ status: "rejected", reason: "down" }], 2])
})
