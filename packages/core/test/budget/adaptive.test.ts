import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Budget, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect, Exit, Fiber, Metric, Stream } from "effect"

type Work = Effect.Effect<unknown, unknown>

const under = (budget = Budget.adaptive(), options: Policy.Options = {}) =>
  Policy.make({ attempts: 8, backoff: Backoff.constant(100), ...options }).pipe(Policy.budget(budget))

/** Fails until a minute has passed on the test's clock. */
const downForAMinute = Effect.flatMap(Clock.currentTimeMillis, (now) =>
  now < 60_000 ? Effect.fail("down") : Effect.void
)

const many = (count: number, work: Work) =>
  Effect.all(
    Array.from({ length: count }, () => Effect.exit(work)),
    { concurrency: "unbounded" }
  )

const played = <A>(effect: Effect.Effect<A, unknown>) => Effect.flatMap(TestRetry.trace(effect), ({ exit }) => exit)

/** Makes a budget believe that its dependency is down. */
const knockDown = (budget: Budget.Budget) => many(5, Retry.run(Effect.fail("down"), under(budget, { attempts: 1 })))

const asPromise = (work: Work, policy: Policy.Policy): Work =>
  Effect.flatMap(Effect.context(), (context) =>
    Effect.tryPromise(() => Retry.promise(() => Effect.runPromiseWith(context)(work), policy, { context }))
  )

const runners: Record<string, (work: Work, policy: Policy.Policy) => Work> = {
  run: (work, policy) => Retry.run(work, policy),
  until: (work, policy) => Retry.until(work, () => true, policy),
  scoped: (work, policy) => Effect.scoped(Retry.scoped(work, policy)),
  stream: (work, policy) => Stream.runDrain(Retry.stream(Stream.fromEffect(work), policy)),
  promise: asPromise
}

it.effect.each(Object.keys(runners))("%s: runs outlast an outage far longer than their backoff", (name) =>
  Effect.gen(function* () {
    const exits = yield* played(many(100, runners[name]!(downForAMinute, under())))
    expect(exits.filter(Exit.isSuccess)).toHaveLength(100)
  })
)

it.effect("a first attempt is not delayed while the dependency is down", () =>
  Effect.gen(function* () {
    const budget = Budget.adaptive()
    const startedAt = yield* played(
      Effect.andThen(knockDown(budget), Retry.run(Clock.currentTimeMillis, under(budget)))
    )
    expect(startedAt).toBe(0)
  })
)

it.effect("an error that is not retried counts as an answer", () =>
  Effect.gen(function* () {
    const budget = Budget.adaptive()
    const notFound = Retry.run(Effect.fail(404), under(budget, { retryOn: () => false }))
    const twice = Retry.run(Effect.fail("down"), under(budget, { attempts: 2 }))
    const { waits } = yield* TestRetry.trace(
      Effect.andThen(Effect.andThen(knockDown(budget), many(1, notFound)), twice)
    )
    expect(waits).toEqual([100])
  })
)

describe("a write that is not retried", () => {
  /** Whether five such writes make the budget hold back a later retry. */
  const meansDown = (write: (budget: Budget.Budget) => Work) =>
    Effect.gen(function* () {
      const budget = Budget.adaptive()
      const read = Retry.run(Effect.fail("down"), under(budget, { attempts: 2 }))
      const { events } = yield* TestRetry.trace(Effect.andThen(many(5, write(budget)), read))
      return events.some((event) => event._tag === "Exhausted" && event.elapsed > 100)
    })

  it.effect.each(Object.keys(runners))("%s: counts as a failure if it is in doubt", (name) =>
    Effect.gen(function* () {
      const failingWith = (status: number) => (budget: Budget.Budget) =>
        runners[name]!(Effect.fail({ status }), under(budget, { retryOn: Classifier.unapplied }))
      expect([yield* meansDown(failingWith(502)), yield* meansDown(failingWith(404))]).toEqual([true, false])
    })
  )

  it.effect("counts as a failure for a run around it", () =>
    Effect.gen(function* () {
      const write = Effect.suspend(() =>
        Retry.run(Effect.fail({ status: 502 }), Policy.make({ retryOn: Classifier.unapplied }))
      )
      expect(yield* meansDown((budget) => Retry.run(write, under(budget)))).toBe(true)
    })
  )
})

describe("a wait in the queue ends with the real error", () => {
  const endings = (policy: Policy.Policy<unknown, unknown, unknown>) =>
    Effect.gen(function* () {
      const { events, exit } = yield* TestRetry.trace(many(50, Retry.run(downForAMinute, policy)))
      expect(yield* exit).toEqual(Array.from({ length: 50 }, () => Exit.fail("down")))
      return events.filter((event) => event._tag === "Exhausted")
    })

  it.effect("after `wait`", () =>
    Effect.map(endings(under(Budget.adaptive({ wait: "5 seconds" }))), (ended) =>
      expect(ended[0]).toMatchObject({ reason: "budget", elapsed: 5100 })
    )
  )

  it.effect("before a deadline", () =>
    Effect.map(endings(Policy.deadline(under(), "3 seconds")), (ended) =>
      expect(Math.max(...ended.map(({ elapsed }) => elapsed))).toBeLessThan(3000)
    )
  )

  it.effect("at once if the queue is full", () =>
    Effect.map(endings(under(Budget.adaptive({ maxWaiting: 10, wait: "5 seconds" }))), (ended) =>
      expect(ended.filter(({ elapsed }) => elapsed === 100)).toHaveLength(40)
    )
  )
})

it.effect("each key adapts by itself", () =>
  Effect.gen(function* () {
    const budget = Budget.adaptive()
    const waitOf = (key: string) =>
      Effect.map(
        TestRetry.trace(
          Effect.andThen(
            knockDown(Budget.forKey(budget, "dead")),
            Retry.run(Effect.fail("down"), under(Budget.forKey(budget, key), { attempts: 2 }))
          )
        ),
        ({ waits }) => waits
      )
    expect([yield* waitOf("dead"), yield* waitOf("healthy")]).toEqual([[1000], [100]])
  })
)

it.effect("each origin adapts by itself", () =>
  Effect.gen(function* () {
    const requests = Effect.flatMap(Effect.context(), (context) => {
      const fetch = async () => new Response(null, { status: 503 })
      const send = HttpRetry.fetch(under(undefined, { attempts: 2 }), { budgetPerOrigin: true, context, fetch })
      return Effect.promise(async () => {
        for (const host of ["a", "a", "a", "b"]) await send(`https://${host}.test`)
      })
    })
    expect((yield* TestRetry.trace(requests)).waits).toEqual([100, 100, 1000, 100])
  })
)

it.effect("hedged copies take slots, and give them back when they lose", () =>
  Effect.gen(function* () {
    let calls = 0
    const slow = Retry.run(
      Effect.suspend(() => (calls++, Effect.sleep(100))),
      Policy.hedge(under(), { after: 10 })
    )
    yield* played(Effect.andThen(many(20, slow), Effect.sleep(0)))
    expect(calls).toBe(26)
    yield* played(Effect.replicateEffect(slow, 20))
    expect(calls).toBe(66)
  })
)

it.effect("streams that stay open after reconnecting do not use up the slots", () =>
  Effect.gen(function* () {
    let connected = 0
    const source = Stream.unwrap(
      Effect.as(
        Effect.tap(downForAMinute, () => Effect.sync(() => connected++)),
        Stream.concat(Stream.make(1), Stream.never)
      )
    )
    const policy = Policy.attemptTimeout(under(), "1 hour")
    yield* played(Effect.timeoutOption(many(200, Stream.runDrain(Retry.stream(source, policy))), "70 seconds"))
    expect(connected).toBe(200)
  })
)

it.effect("the gauges show the queue and the limit", () =>
  Effect.gen(function* () {
    const gauges = Effect.map(Metric.snapshot, (all) =>
      ["reprise_budget_waiting", "reprise_budget_limit"].map((id) => all.find((metric) => metric.id === id)?.state)
    )
    const watched = Effect.gen(function* () {
      const runs = yield* Effect.forkChild(many(30, Retry.run(downForAMinute, under())))
      const during = yield* Effect.delay(gauges, 500)
      yield* Fiber.interrupt(runs)
      return [during, yield* gauges]
    })
    expect(yield* Effect.provideService(played(watched), Metric.MetricRegistry, new Map())).toEqual([
      [{ value: 30 }, { value: 1 }],
      [{ value: 0 }, { value: 1 }]
    ])
  })
)

it.effect("noWaits skips the queue", () =>
  Effect.gen(function* () {
    const report = yield* Effect.provide(Retry.report(Effect.fail("down"), under()), TestRetry.noWaits)
    expect(report.attempts).toBe(8)
    expect(report.elapsed).toBe(700)
  })
)

it("an idle budget holds no timer", async () => {
  vi.useFakeTimers()
  try {
    const policy = under(Budget.forKey(Budget.adaptive(), "key"))
    let calls = 0
    const call = async () => (++calls < 30 ? Promise.reject(new Error("down")) : "ok")
    const runs = Promise.all(Array.from({ length: 20 }, () => Retry.promise(call, policy)))
    await vi.advanceTimersByTimeAsync(30_000)
    expect(await runs).toHaveLength(20)
    expect(vi.getTimerCount()).toBe(0)
  } finally {
    vi.useRealTimers()
  }
})

it("bad settings and the blocking runner are refused", () => {
  expect(() => Budget.adaptive({ wait: "soon" as never })).toThrow("wait must be")
  expect(() => Budget.adaptive({ ratio: 1 } as never)).toThrow('Budget.adaptive has no option "ratio"')
  expect(() => Retry.sync(() => 1, under())).toThrow("adaptive budget")
})

/** Fails so many times, and then succeeds. */
const flaky = (failures: number) => Effect.suspend(() => (failures-- > 0 ? Effect.fail("down") : Effect.void))

const allAtOnce = (count: number, make: () => Work) =>
  played(
    Effect.andThen(
      Effect.all(Array.from({ length: count }, make), { concurrency: "unbounded" }),
      Clock.currentTimeMillis
    )
  )

it.effect("a run does not wait for a slot that the run around it holds", () =>
  Effect.gen(function* () {
    const policy = under()
    const nested = () => Retry.run(Effect.andThen(flaky(1), Retry.run(flaky(1), policy)), policy)
    expect(yield* allAtOnce(20, nested)).toBeLessThan(5000)
  })
)

it.effect("polling is no outage", () =>
  Effect.gen(function* () {
    const policy = under(undefined, { attempts: 100, backoff: Backoff.constant(1000) })
    const poll = () => Retry.until(Clock.currentTimeMillis, (now) => now >= 30_000, policy)
    expect(yield* allAtOnce(50, poll)).toBe(30_000)
  })
)

it.effect("one very slow success does not hold up later retries", () =>
  Effect.gen(function* () {
    const policy = under()
    const slow = Retry.run(Effect.andThen(flaky(1), Effect.sleep("2 hours")), policy)
    const quick = Effect.forEach([1, 2, 3], () => Retry.run(flaky(1), policy), { concurrency: 3 })
    expect((yield* TestRetry.trace(Effect.andThen(slow, quick))).waits).toEqual([100, 100, 100, 100])
  })
)

it.effect("an outage is seen even if its calls take long to fail", () =>
  Effect.gen(function* () {
    const scenario = {
      runs: 200,
      perSecond: 1,
      latency: "21 seconds",
      outage: { after: 0, lasting: "3 minutes" }
    } as const
    expect((yield* TestRetry.simulate(under(undefined, { attempts: 3 }), scenario)).failed).toBeLessThan(20)
  })
)

it.effect("a test with a clock of its own does not inherit another's outage", () =>
  Effect.gen(function* () {
    const budget = Budget.adaptive()
    yield* played(knockDown(budget))
    expect((yield* TestRetry.trace(Retry.run(flaky(1), under(budget)))).waits).toEqual([100])
  })
)
