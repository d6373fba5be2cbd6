import { setImmediate } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { afterEach, describe, expect, it, vi } from "@effect/vitest"
import { Budget, Retry } from "@reprise/core"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { bad } from "../support/scenario.ts"
import { finish, hasRoom, once, recovers, single, start, timers, waste } from "./lines.ts"

setFlagsFromString("--expose-gc")
const gc: () => void = runInNewContext("gc")

const survivors = async (refs: Array<WeakRef<object>>) => {
  // A WeakRef holds its target until the task ends.
  await setImmediate()
  gc()
  return refs.filter((ref) => ref.deref()).length
}

const use = (budget: Budget.Budget) => Retry.run(Effect.void, once(budget))

describe("Budget.forKey", () => {
  it("gives the same budget for the same key, and only for that", () => {
    const budget = single()
    expect(Budget.forKey(budget, "a")).toBe(Budget.forKey(budget, "a"))
    const keyed = ["", "a", "b", "a:b", 'a":"b', "__proto__"].map((key) => Budget.forKey(budget, key))
    const nested = Budget.forKey(Budget.forKey(budget, "a"), "b")
    expect(new Set([budget, ...keyed, nested, Budget.forKey(single(), "a")]).size).toBe(9)
  })

  it("refuses what is not a key, or not a budget", () => {
    expect(() => Budget.forKey(single(), bad(undefined))).toThrow("key")
    expect(() => Budget.forKey(bad(Budget.make()), "a")).toThrow("a Budget")
  })

  it.effect("counts each key apart from the others, and from the budget itself", () =>
    Effect.gen(function* () {
      const budget = single({ wait: 0, refund: true })
      yield* waste(Budget.forKey(budget, "a"))
      const rooms = Effect.forEach([Budget.forKey(budget, "a"), Budget.forKey(budget, "b"), budget], hasRoom)
      expect(yield* rooms).toEqual([false, true, true])
    })
  )

  it.effect("gives each key its own line", () =>
    Effect.gen(function* () {
      const budget = single({ maxWaiting: 1 })
      const keyed = ["a", "b"].map((key) => Budget.forKey(budget, key))
      yield* Effect.forEach(keyed, waste)
      const runs = Effect.forEach(keyed, (one) => Retry.run(recovers, once(one)), { concurrency: 2 })
      expect(yield* finish(runs)).toEqual([10_000, 10_000])
    })
  )

  it.effect("shares one count between a held budget and a fresh one, after their key was forgotten", () =>
    Effect.gen(function* () {
      const budget = single({ wait: 0, refund: true })
      const held = Budget.forKey(budget, "a")
      yield* use(held)
      yield* TestClock.adjust(20_000)
      yield* use(Budget.forKey(budget, "other"))
      const fresh = Budget.forKey(budget, "a")
      expect(fresh).not.toBe(held)
      yield* waste(held)
      expect(yield* hasRoom(fresh)).toBe(false)
    })
  )

  it.effect("does not forget a key that remembers a retry", () =>
    Effect.gen(function* () {
      const budget = single({ wait: 0 })
      yield* use(Budget.forKey(budget, "other"))
      yield* TestClock.adjust(9000)
      yield* waste(Budget.forKey(budget, "a"))
      yield* TestClock.adjust(9000)
      expect(yield* hasRoom(Budget.forKey(budget, "a"))).toBe(false)
    })
  )

  it.effect("does not forget a key whose line is not empty", () =>
    Effect.gen(function* () {
      const budget = single({ minPerSecond: 0, ratio: 0.5 })
      const waiting = yield* start(Retry.run(recovers, once(Budget.forKey(budget, "a"))))
      yield* TestClock.adjust(40_000)
      yield* Effect.replicateEffect(use(Budget.forKey(budget, "a")), 2)
      expect(yield* finish(Fiber.join(waiting))).toBe(40_000)
    })
  )
})

describe("100,000 keys that have gone idle leave nothing behind", { timeout: 30_000 }, () => {
  afterEach(() => void vi.useRealTimers())

  const useMany = (budget: Budget.Budget) =>
    Effect.forEach(Array(100_000).keys(), (key) => {
      const keyed = Budget.forKey(budget, String(key))
      return Effect.as(use(keyed), new WeakRef(keyed))
    })

  it.effect("on a test's clock, at the next use, and with no timer", () =>
    Effect.gen(function* () {
      const budget = single()
      const refs = yield* useMany(budget)
      expect([yield* Effect.promise(() => survivors(refs)), yield* timers]).toEqual([100_000, []])
      yield* TestClock.adjust(20_000)
      yield* use(Budget.forKey(budget, "next"))
      expect(yield* Effect.promise(() => survivors(refs))).toBe(0)
      yield* use(budget)
    })
  )

  it("on the live clock, within two windows, with no further use", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] })
    const budget = single()
    const refs = await Effect.runPromise(useMany(budget))
    expect([await survivors(refs), vi.getTimerCount()]).toEqual([100_000, 1])
    vi.advanceTimersByTime(20_000)
    expect([await survivors(refs), vi.getTimerCount()]).toEqual([0, 0])
    // The budget itself is still alive.
    Effect.runSync(use(budget))
  })
})

it("a key keeps no process alive", () => {
  const holding = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length
  const before = holding()
  Effect.runSync(use(Budget.forKey(single(), "a")))
  expect(holding()).toBe(before)
})
