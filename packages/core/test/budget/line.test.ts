import { afterEach, describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Arbitrary, Clock, Effect, Exit, Fiber, Metric, Stream } from "effect"
import { TestClock } from "effect/testing"
import { int, seeded } from "../support/arbitrary.ts"
import { bad, tagsOf } from "../support/scenario.ts"
import { down, finish, once, recovers, single, start, thenDoes, timers, waste } from "./lines.ts"

/** A budget that never has allowance. */
const dry = (options: Budget.Options = {}) => single({ minPerSecond: 0, ...options })
const refused = { attempts: 1, ended: { _tag: "Exhausted", reason: "budget" } }

describe("a retry in line is woken", () => {
  it.effect("by the window", () =>
    Effect.gen(function* () {
      const budget = single()
      yield* waste(budget)
      expect(yield* finish(Retry.run(recovers, once(budget)))).toBe(10_000)
    })
  )

  it.effect("by a refund", () =>
    Effect.gen(function* () {
      const budget = single()
      yield* start(Retry.run(thenDoes(Effect.sleep(400)), once(budget)))
      expect(yield* finish(Retry.run(recovers, once(budget)))).toBe(500)
    })
  )

  it.effect("by the window alone, if it has `refund: false`", () =>
    Effect.gen(function* () {
      const budget = single({ refund: false })
      yield* start(Retry.run(recovers, once(budget)))
      expect(yield* finish(Retry.run(recovers, once(budget)))).toBe(10_000)
    })
  )

  it.effect("by a run that earns the allowance, and which does not wait itself", () =>
    Effect.gen(function* () {
      const policy = once(dry({ ratio: 0.5 }))
      const waiting = yield* start(Retry.run(recovers, policy))
      yield* TestClock.adjust(700)
      expect(yield* Retry.run(Clock.currentTimeMillis, policy)).toBe(700)
      expect(yield* finish(Fiber.join(waiting))).toBe(700)
    })
  )

  it.effect("no sooner than its backoff ends", () =>
    Effect.gen(function* () {
      const budget = single()
      yield* waste(budget)
      const slow = Policy.extend(once(budget), { backoff: Backoff.constant(15_000) })
      expect(yield* finish(Retry.run(recovers, slow))).toBe(15_000)
    })
  )

  it.effect("if its turn comes at the last moment of its wait", () =>
    Effect.gen(function* () {
      const budget = single({ wait: 9900 })
      yield* waste(budget)
      expect(yield* finish(Retry.run(recovers, once(budget)))).toBe(10_000)
    })
  )
})

describe("the line", () => {
  it.effect("serves in the order of joining, which follows the backoff", () =>
    Effect.gen(function* () {
      const budget = single({ refund: false })
      yield* waste(budget)
      const after = (wait: number) =>
        Retry.run(recovers, Policy.extend(once(budget), { backoff: Backoff.constant(wait) }))
      expect(yield* finish(Effect.all([300, 100, 200].map(after), { concurrency: 3 }))).toEqual([
        30_000, 10_000, 20_000
      ])
    })
  )

  it.effect("gives what a newcomer earns to the one who was waiting", () =>
    Effect.gen(function* () {
      const policy = once(dry({ ratio: 0.5, refund: false }))
      const waiting = yield* start(Retry.run(recovers, policy))
      yield* TestClock.adjust(700)
      expect(yield* finish(Retry.report(recovers, policy))).toMatchObject(refused)
      expect(yield* Fiber.join(waiting)).toBe(700)
    })
  )

  it.effect("is neither passed nor joined by a hedged copy", () =>
    Effect.gen(function* () {
      const budget = single()
      yield* waste(budget)
      // The copy falls due at the very moment of the next allowance.
      const hedged = yield* start(Retry.report(Effect.sleep(15_000), Policy.hedge(once(budget), { after: 10_000 })))
      expect(yield* finish(Retry.run(recovers, once(budget)))).toBe(10_000)
      expect(yield* finish(Fiber.join(hedged))).toMatchObject({ attempts: 1, elapsed: 15_000 })
    })
  )

  it.effect("refuses at once, with no backoff, a retry that finds it full", () =>
    Effect.gen(function* () {
      const policy = once(dry({ maxWaiting: 1 }))
      const waiting = yield* start(Retry.run(down, policy))
      yield* TestClock.adjust(100)
      expect(yield* Retry.report(down, policy)).toMatchObject({ ...refused, elapsed: 0 })
      yield* Fiber.interrupt(waiting)
      expect(yield* finish(Retry.report(down, policy))).toMatchObject({ ...refused, elapsed: 60_100 })
    })
  )

  it.effect("takes only `maxWaiting` of a burst", () =>
    Effect.gen(function* () {
      const run = Retry.report(down, once(dry({ maxWaiting: 2 })))
      const reports = yield* finish(Effect.all(Effect.replicate(run, 4), { concurrency: 4 }))
      expect(reports.map(({ elapsed }) => elapsed)).toEqual([60_100, 60_100, 100, 100])
    })
  )

  it.effect("gives no retry to the part of a burst that it has no room for", () =>
    Effect.gen(function* () {
      const run = Retry.report(down, once(dry({ maxWaiting: 1 })))
      expect(yield* finish(Effect.all([run, run], { concurrency: 2 }))).toMatchObject([refused, refused])
    })
  )

  it.effect.each([0, 1, 2])("is left at once by an interrupted run, at place %i", (place) =>
    Effect.gen(function* () {
      const budget = single({ refund: false })
      yield* waste(budget)
      const fibers = yield* Effect.replicateEffect(start(Retry.run(recovers, once(budget))), 3)
      yield* TestClock.adjust(500)
      yield* Fiber.interruptAll(fibers.splice(place, 1))
      expect(yield* finish(Fiber.joinAll(fibers))).toEqual([10_000, 20_000])
    })
  )

  it.effect("makes no call when its runs are interrupted together with the one that holds the allowance", () =>
    Effect.gen(function* () {
      let retries = 0
      const hangs = thenDoes(
        Effect.andThen(
          Effect.sync(() => retries++),
          Effect.never
        )
      )
      const run = Retry.run(hangs, once(single()))
      const batch = yield* start(Effect.all(Effect.replicate(run, 50), { concurrency: "unbounded" }))
      yield* TestClock.adjust(500)
      yield* Fiber.interrupt(batch)
      expect(retries).toBe(1)
    })
  )

  it.effect("does not hold up the run whose refund moves it", () =>
    Effect.gen(function* () {
      const order: Array<string> = []
      const note = (what: string) => Effect.sync(() => order.push(what))
      const policy = once(single())
      yield* start(Effect.andThen(Retry.run(thenDoes(Effect.sleep(400)), policy), note("returned")))
      yield* finish(Retry.run(thenDoes(note("served")), policy))
      expect(order).toEqual(["returned", "served"])
    })
  )

  it.effect.each([
    ["been served", () => TestClock.adjust(10_000), "1 minute"],
    ["given up", () => TestClock.adjust(1000), "1 second"],
    ["been interrupted", Fiber.interrupt, "1 minute"]
  ] as const)("holds no timer once its last run has %s", ([, end, wait]) =>
    Effect.gen(function* () {
      const budget = single({ wait })
      yield* waste(budget)
      const fiber = yield* start(Retry.run(recovers, once(budget)))
      yield* TestClock.adjust(100)
      expect(yield* timers).not.toEqual([])
      yield* end(fiber)
      expect(yield* timers).toEqual([])
    })
  )

  it.effect("holds no timer for a run that is served as it joins", () =>
    Effect.gen(function* () {
      const budget = single()
      yield* waste(budget)
      yield* finish(Retry.run(recovers, Policy.extend(once(budget), { backoff: Backoff.constant(15_000) })))
      expect(yield* timers).toEqual([])
    })
  )

  it.effect("counts the whole wait, and does not spin, on a clock whose sleeps end at once", () =>
    Effect.gen(function* () {
      const sleep = vi.fn(() => Effect.void)
      const hasty = Object.assign(Object.create(yield* Clock.Clock), { sleep })
      const run = Retry.report(down, Policy.extend(once(single()), { attempts: 3 }))
      expect(yield* Effect.provideService(run, Clock.Clock, hasty)).toMatchObject({ attempts: 2, elapsed: 60_200 })
      expect(sleep.mock.calls.length).toBeLessThan(10)
    })
  )

  it.effect("counts a run out once if its turn comes at the last moment", () =>
    Effect.gen(function* () {
      const budget = single({ wait: 9900 })
      // The first in line leaves, so the window's timer is set anew, and rings after that of the second.
      yield* waste(budget)
      yield* start(Effect.timeout(Retry.run(recovers, once(budget)), 500))
      expect(yield* finish(Retry.run(recovers, once(budget)))).toBe(10_000)
      const waiting = (yield* Metric.snapshot).find(({ id }) => id === "reprise_budget_waiting")
      expect(waiting?.state).toEqual({ value: 0 })
    }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
  )

  it.effect("serves 10,000 in order from one allowance, with no stack overflow", () =>
    Effect.gen(function* () {
      const budget = single()
      const served: Array<number> = []
      const ids = Array.from({ length: 10_000 }, (_, id) => id)
      const run = (id: number) => Retry.run(thenDoes(Effect.sync(() => served.push(id))), once(budget))
      yield* TestRetry.trace(Effect.andThen(waste(budget), Effect.forEach(ids, run, { concurrency: "unbounded" })))
      expect(served).toEqual(ids)
    })
  )

  it.effect("shows its length and the time spent in it, however a run leaves", () =>
    Effect.gen(function* () {
      const budget = single({ wait: 15_000, refund: false })
      const read = (id: string) =>
        Effect.map(Metric.snapshot, (all) => all.find((one) => one.id === id && one.attributes?.name === "jobs")?.state)
      yield* waste(budget)
      const run = start(Retry.run(recovers, Policy.extend(once(budget), { name: "jobs" })))
      const fibers = yield* Effect.replicateEffect(run, 3)
      yield* TestClock.adjust(600)
      expect(yield* read("reprise_budget_waiting")).toEqual({ value: 3 })
      yield* Fiber.interruptAll(fibers.slice(2))
      yield* TestClock.adjust("1 minute")
      expect(yield* read("reprise_budget_waiting")).toEqual({ value: 0 })
      expect(yield* read("reprise_budget_wait_milliseconds")).toMatchObject({ count: 3, sum: 500 + 9900 + 15_000 })
    }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
  )

  it.effect.prop(
    "is served in order, and never wastes more retries in a window than its terms allow",
    [
      int(0, 50),
      int(0, 3),
      Arbitrary.array(Arbitrary.all([int(0, 150), int(0, 300), int(0, 2)]), { minLength: 10, maxLength: 60 })
    ],
    ([percent, minPerSecond, jobs]) =>
      Effect.gen(function* () {
        const budget = Budget.makeUnsafe({ ratio: percent / 100, minPerSecond, window: 1000, wait: 3000 })
        const policy = Policy.extend(once(budget), { backoff: Backoff.constant(0) })
        const starts: Array<number> = []
        const retries: Array<{ id: number; at: number; works: boolean }> = []
        const all = Effect.gen(function* () {
          for (const [id, [pause, latency, luck]] of jobs.entries()) {
            yield* Effect.sleep(pause + 1)
            starts.push(yield* Clock.currentTimeMillis)
            const retry = Effect.gen(function* () {
              retries.push({ id, at: yield* Clock.currentTimeMillis, works: luck === 0 })
              yield* Effect.sleep(latency)
              if (luck !== 0) yield* down
            })
            yield* start(Retry.run(thenDoes(retry), policy))
          }
          yield* Effect.sleep(5000)
        })
        yield* TestRetry.trace(all)

        const ids = retries.map(({ id }) => id)
        expect(ids).toEqual(ids.toSorted((a, b) => a - b))
        for (const { at: now } of retries) {
          const isRecent = (at: number) => at > now - 1000 && at <= now
          const wasted = retries.filter(({ at, works }) => isRecent(at) && !works)
          expect(wasted.length).toBeLessThanOrEqual(minPerSecond + (percent * starts.filter(isRecent).length) / 100)
        }
      }),
    seeded
  )
})

describe("a run whose turn does not come ends with its real error", () => {
  const policy = once(dry())
  const limited = Termination.limit(Backoff.constant(100), Termination.elapsed(5000))

  it.effect.each([
    ["after `wait`", Retry.run(down, policy), 60_100],
    ["at its termination", Retry.run(down, Policy.extend(policy, { termination: Termination.elapsed(5000) })), 5000],
    ["at a limit in its backoff", Retry.run(down, Policy.extend(policy, { backoff: limited })), 5000],
    ["before its deadline", Retry.run(down, Policy.deadline(policy, 5000)), 4999],
    [
      "before an enclosing deadline",
      Retry.run(Retry.run(down, policy), Policy.deadline(Policy.make({ attempts: 1 }), 5000)),
      4999
    ],
    ["untouched by its attempt timeout", Retry.run(down, Policy.attemptTimeout(policy, 50)), 60_100],
    ["as a stream", Stream.runDrain(Retry.stream(Stream.fromEffect(down), policy)), 60_100]
  ] as const)("%s", ([, run, latest]) =>
    Effect.gen(function* () {
      const { events, exit } = yield* TestRetry.trace<unknown, unknown, never>(run)
      expect(exit).toEqual(Exit.fail("down"))
      expect(tagsOf(events).slice(0, 2)).toEqual(["Retrying", "Exhausted"])
      expect(events[1]).toMatchObject({ reason: "budget", attempts: 1 })
      expect([latest - 1, latest]).toContain(events[1]?.elapsed)
    })
  )
})

describe("under a total limit", () => {
  it.effect("a retry that the total refuses does not wait", () =>
    Effect.map(Retry.limitTotal(Retry.report(down, once(dry())), 0), (report) =>
      expect(report).toMatchObject({ elapsed: 0, ended: { reason: "total" } })
    )
  )

  it.effect.each([
    ["is served counts", single, 1],
    ["gives up does not count", dry, 2]
  ] as const)("a retry that %s", ([, make, attempts]) =>
    Effect.gen(function* () {
      const budget = make()
      yield* waste(budget)
      const both = Effect.andThen(Retry.report(down, once(budget)), Retry.report(down, { attempts: 9 }))
      expect(yield* finish(Retry.limitTotal(both, 1))).toMatchObject({ attempts })
    })
  )
})

describe("Retry.scoped, with a rejected resource,", () => {
  const lifeUnder = (budget: Budget.Budget) =>
    Effect.gen(function* () {
      const life: Array<string> = []
      const note = (what: string) => Effect.map(Clock.currentTimeMillis, (now) => life.push(`${what} at ${now}`))
      const resource = Effect.acquireRelease(note("open"), () => note("close"))
      const policy = Policy.extend(once(budget), { retryOnResult: () => true })
      yield* waste(budget)
      yield* finish(Effect.scoped(Effect.andThen(Retry.scoped(resource, policy), note("use"))))
      return life
    })

  it.effect("releases it when the retry is granted", () =>
    Effect.map(lifeUnder(single()), (life) =>
      expect(life).toEqual(["open at 0", "close at 10000", "open at 10000", "use at 10000", "close at 10000"])
    )
  )

  it.effect("hands it over open when the run ends in line", () =>
    Effect.map(lifeUnder(dry()), (life) => expect(life).toEqual(["open at 0", "use at 60100", "close at 60100"]))
  )
})

describe("a stream", () => {
  it.effect("subscribes again when its turn comes", () =>
    Effect.gen(function* () {
      const budget = single()
      yield* waste(budget)
      const elements = Stream.concat(Stream.make(-1), Stream.fromEffect(recovers))
      expect(yield* finish(Stream.runCollect(Retry.stream(elements, once(budget))))).toEqual([-1, -1, 10_000])
    })
  )

  it.effect("leaves the line when its consumer stops", () =>
    Effect.gen(function* () {
      const consumer = yield* start(Stream.runDrain(Retry.stream(Stream.fromEffect(down), once(dry()))))
      yield* TestClock.adjust(500)
      expect(yield* timers).toEqual([60_100])
      yield* Fiber.interrupt(consumer)
      expect(yield* timers).toEqual([])
    })
  )
})

describe("Retry.promise", () => {
  const error = new Error("down")
  const rejects = () => Promise.reject(error)
  const caught = (promise: Promise<unknown>) => promise.catch((thrown: unknown) => thrown)
  afterEach(() => void vi.useRealTimers())

  it("waits its turn, and leaves no timer", async () => {
    vi.useFakeTimers()
    const policy = once(single())
    void caught(Retry.promise(rejects, policy))
    const fn = vi.fn(async () => "up").mockRejectedValueOnce(error)
    const result = Retry.promise(fn, policy)
    await vi.advanceTimersByTimeAsync(9999)
    expect(fn).toHaveBeenCalledTimes(1)
    await vi.advanceTimersByTimeAsync(2)
    expect([await result, vi.getTimerCount()]).toEqual(["up", 0])
  })

  it("rejects with the very error when its wait is over, and leaves no timer", async () => {
    vi.useFakeTimers()
    const result = caught(Retry.promise(rejects, once(dry())))
    await vi.advanceTimersByTimeAsync(60_100)
    expect(await result).toBe(error)
    expect(vi.getTimerCount()).toBe(0)
  })

  it("leaves the line clear of a deadline, as real timers are not exact", async () => {
    vi.useFakeTimers()
    const result = caught(Retry.promise(rejects, Policy.deadline(once(dry()), 5000)))
    await vi.advanceTimersByTimeAsync(4990)
    expect(vi.getTimerCount()).toBe(0)
    expect(await result).toBe(error)
  })

  it("leaves the line at once on an abort, and leaves no timer", async () => {
    vi.useFakeTimers()
    const policy = once(single())
    const controller = new AbortController()
    void caught(Retry.promise(rejects, policy))
    const result = caught(Retry.promise(rejects, policy, { signal: controller.signal }))
    await vi.advanceTimersByTimeAsync(500)
    expect(vi.getTimerCount()).toBeGreaterThan(0)
    controller.abort("stop")
    expect([await result, vi.getTimerCount()]).toEqual(["stop", 0])
  })

  it.each([true, false])("lets the process exit from the line only with unref: %s", async (unref) => {
    vi.useFakeTimers()
    const policy = once(single())
    void caught(Retry.promise(rejects, policy))
    void caught(Retry.promise(rejects, policy, { unref }))
    await vi.advanceTimersByTimeAsync(50)
    const spy = vi.spyOn(globalThis, "setTimeout")
    await vi.advanceTimersByTimeAsync(500)
    const holding = spy.mock.results.map(({ value }) => value.hasRef())
    spy.mockRestore()
    expect(new Set(holding)).toEqual(new Set([!unref]))
  })
})

it("Retry.sync refuses a budget that waits, and its keys, before any call", () => {
  const fn = vi.fn()
  for (const budget of [single(), Budget.forKey(single(), "a")]) {
    expect(() => Retry.sync(fn, bad(once(budget)))).toThrow(/Retry.sync cannot.*waiting up to/)
  }
  expect(fn).not.toHaveBeenCalled()
})

it.each([
  ["wait", -1],
  ["wait", NaN],
  ["wait", Infinity],
  ["wait", "soon"],
  ["refund", "yes"],
  ["maxWaiting", -1],
  ["maxWaiting", 1.5],
  ["maxWait", 1]
])("a budget refuses %s: %s, by name", (name, value) =>
  expect(() => Budget.makeUnsafe(bad({ [name]: value }))).toThrow(name)
)
