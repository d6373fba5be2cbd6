import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, DeadlineExceededError, Policy, Retry, Throttle } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Effect, Exit, Fiber, Metric, Stream } from "effect"
import { HttpClient, HttpClientRequest, HttpClientResponse } from "effect/http"
import { TestClock } from "effect/testing"
import { bad, errorOf, script } from "../support/scenario.ts"

type Work = Effect.Effect<unknown, unknown>
type AnyPolicy = Policy.Policy<unknown, unknown, unknown>

const refusal = { status: 429, retryAfter: 10_000 }
const base = Policy.make({ attempts: 8, backoff: Backoff.constant(100) })
const throttled = (options?: Throttle.Options) => Policy.throttle(base, Throttle.adaptive(options))

/** Has one call refused, so that the throttle holds everyone for 10 s. */
const hold = (policy: AnyPolicy) =>
  Effect.ignore(Retry.run(Effect.fail(refusal), Policy.extend(policy, { attempts: 1 })))

const played = <A>(work: Effect.Effect<A, unknown>) => Effect.flatMap(TestRetry.trace(work), ({ exit }) => exit)
const now = Clock.currentTimeMillis

/** A server that allows 20 calls a second. */
const limited = () => {
  const server = { tokens: 20, at: 0, refused: 0 }
  const call = Effect.flatMap(now, (time) => {
    server.tokens = Math.min(20, server.tokens + (time - server.at) / 50)
    server.at = time
    if (server.tokens >= 1) return (server.tokens--, Effect.sleep(200))
    server.refused++
    return Effect.delay(Effect.fail({ status: 429 }), 30)
  })
  return { call, server }
}

const runners: Array<[string, (work: Work, policy: AnyPolicy) => Work]> = [
  ["run", (work, policy) => Retry.run(work, policy)],
  ["scoped", (work, policy) => Effect.scoped(Retry.scoped(work, policy))],
  ["until", (work, policy) => Retry.until(work, () => true, policy)],
  ["stream", (work, policy) => Stream.runDrain(Retry.stream(Stream.fromEffect(work), policy))],
  ["batch", (work, policy) => Retry.batch([1], () => Effect.as(work, []), policy)],
  [
    "promise",
    (work, policy) =>
      Effect.flatMap(Effect.context(), (context) =>
        Effect.tryPromise({
          try: (signal) => Retry.promise(() => Effect.runPromiseWith(context)(work), policy, { context, signal }),
          catch: (error) => error
        })
      )
  ]
]

describe.each(runners)("under Retry.%s", (name, run) => {
  it.effect.each<[string, (policy: AnyPolicy) => AnyPolicy]>([
    ["alone", (policy) => policy],
    ["with a budget", Policy.budget(Budget.adaptive())],
    ["with an attempt timeout", Policy.attemptTimeout(300)]
  ])("500 runs at once all succeed, with few refusals, %s", ([, step]) =>
    Effect.gen(function* () {
      const [{ call, server }, policy] = [limited(), step(throttled())]
      yield* played(Effect.replicateEffect(run(call, policy), 500, { concurrency: "unbounded" }))
      expect(server.refused).toBeLessThan(120)
    })
  )

  it.effect("a first attempt waits for the server's wait, which does not count toward its timeout", () =>
    Effect.gen(function* () {
      const policy = Policy.attemptTimeout(throttled(), 50)
      let calledAt = 0
      const call = Effect.map(now, (time) => (calledAt = time))
      yield* played(Effect.andThen(hold(policy), run(call, policy)))
      expect(calledAt).toBeGreaterThanOrEqual(10_000)
    })
  )

  it.effect("a first attempt that cannot start before its deadline fails, and says why", () =>
    Effect.gen(function* () {
      const policy = Policy.deadline(throttled(), 1000)
      const { events, exit } = yield* TestRetry.trace(Effect.andThen(hold(policy), run(Effect.die("called"), policy)))
      const error = name === "batch" ? Object(errorOf(exit)).cause : errorOf(exit)
      expect(error).toBeInstanceOf(DeadlineExceededError)
      expect(error).toMatchObject({ message: expect.stringContaining("the deadline"), cause: refusal })
      expect(events.at(-1)).toMatchObject({ _tag: "Exhausted", reason: "deadline", attempts: 0 })
      expect(events.at(-1)!.elapsed).toBeLessThanOrEqual(1000)
    })
  )

  it.effect("an interruption in the queue leaves no timer behind, and makes no call", () =>
    Effect.gen(function* () {
      const policy = Policy.deadline(throttled(), "1 hour")
      yield* hold(policy)
      const fiber = yield* Effect.forkChild(run(Effect.die("called"), policy))
      yield* TestClock.adjust(1000)
      yield* Fiber.interrupt(fiber)
      yield* TestClock.adjust(1)
      expect(yield* TestClock.testClockWith((clock) => Effect.succeed(clock.stateUnsafe().sleeps))).toEqual([])
    })
  )
})

it.effect("retries go before first attempts", () =>
  Effect.gen(function* () {
    const policy = throttled()
    const order: Array<string> = []
    const note = (name: string) => Effect.sync(() => order.push(name))
    const retry = Retry.run(script(Effect.fail(refusal), note("retry")), policy)
    yield* played(Effect.all([retry, Effect.delay(Retry.run(note("first"), policy), 10)], { concurrency: 2 }))
    expect(order).toEqual(["retry", "first"])
  })
)

it.effect("when no call is accepted for `wait`, a retry ends with its own error, and a first attempt says why", () =>
  Effect.gen(function* () {
    const policy = throttled({ wait: "5 seconds" })
    const first = Effect.delay(Retry.run(Effect.void, policy), 10)
    const both = Effect.all([Effect.exit(Retry.run(Effect.fail(refusal), policy)), Effect.exit(first)], {
      concurrency: 2
    })
    const [[retried, waited], time] = yield* played(Effect.zip(both, now))
    expect(errorOf(retried)).toBe(refusal)
    expect(errorOf(waited)).toMatchObject({ message: expect.stringContaining("accepted for 5s"), cause: refusal })
    expect(time).toBe(5000)
  })
)

it.effect("a refusal long ago does not count toward `wait`", () =>
  Effect.gen(function* () {
    const policy = throttled({ wait: "30 seconds" })
    const burst = Effect.replicateEffect(Retry.run(Effect.sleep(100), policy), 10, { concurrency: 10 })
    expect(yield* played(Effect.andThen(hold(policy), Effect.delay(burst, "40 seconds")))).toHaveLength(10)
  })
)

it.effect("a poll's rejected result can be a refusal", () =>
  Effect.gen(function* () {
    const policy = Policy.extend(throttled(), { attempts: 1 })
    const poll = Effect.ignore(Retry.until(Effect.succeed(refusal), () => false, policy))
    expect(yield* played(Effect.andThen(poll, Retry.run(now, policy)))).toBeGreaterThanOrEqual(10_000)
  })
)

it.effect("a full queue refuses at once", () =>
  Effect.gen(function* () {
    const policy = throttled({ maxWaiting: 1 })
    const two = Effect.replicateEffect(Effect.exit(Retry.run(Effect.void, policy)), 2, { concurrency: 2 })
    const [first, second] = yield* played(Effect.andThen(hold(policy), two))
    expect(first).toEqual(Exit.void)
    expect(errorOf(second!)).toMatchObject({ message: expect.stringContaining("waiting already") })
  })
)

it.effect("a stop signal ends the wait for a first turn", () =>
  Effect.gen(function* () {
    const shutdown = new AbortController()
    const policy = Policy.stopOn(throttled(), shutdown.signal)
    const stop = Effect.forkChild(
      Effect.delay(
        Effect.sync(() => shutdown.abort()),
        100
      )
    )
    const { events, exit } = yield* TestRetry.trace(Effect.all([hold(policy), stop, Retry.run(Effect.void, policy)]))
    expect(errorOf(exit)).toMatchObject({ _tag: "DeadlineExceededError", message: expect.stringContaining("stop") })
    expect(events.at(-1)).toMatchObject({ reason: "total", elapsed: 100 })
  })
)

it.effect("a hedged copy starts only if a turn is free", () =>
  Effect.gen(function* () {
    const callsOfSlowRun = (meanwhile: (policy: AnyPolicy) => Work) => {
      const policy = Policy.hedge(throttled(), { after: 100 })
      const report = Retry.report(Effect.sleep(150), policy)
      return played(Effect.zipWith(report, meanwhile(policy), ({ attempts }) => attempts, { concurrent: true }))
    }
    expect([yield* callsOfSlowRun(() => Effect.void), yield* callsOfSlowRun(hold)]).toEqual([2, 1])
  })
)

it.effect("a run inside one that holds a turn uses that turn, and its refusal slows everyone", () =>
  Effect.gen(function* () {
    const [{ call, server }, policy] = [limited(), throttled()]
    const job = Retry.run(Effect.andThen(Retry.run(call, policy), Retry.run(call, policy)), policy)
    yield* played(Effect.replicateEffect(job, 300, { concurrency: "unbounded" }))
    expect(server.refused).toBeLessThan(200)
  })
)

it.effect("keys are kept apart, and `when` says what a refusal is", () =>
  Effect.gen(function* () {
    const throttle = Throttle.adaptive({ when: (error) => Object(error).busy === true })
    const policyFor = (key: string) => Policy.throttle(Policy.make({ attempts: 1 }), Throttle.forKey(throttle, key))
    const fail = (key: string, error: object) => Effect.ignore(Retry.run(Effect.fail(error), policyFor(key)))
    const failures = Effect.all([fail("a", { busy: true, retryAfter: 5000 }), fail("b", refusal)])
    const times = Effect.all([Retry.run(now, policyFor("b")), Retry.run(now, policyFor("a"))])
    const [b, a] = yield* played(Effect.andThen(failures, times))
    expect([b, a >= 5000]).toEqual([0, true])
  })
)

it.effect("TestRetry.noWaits skips the queue", () =>
  Effect.gen(function* () {
    const policy = throttled()
    expect(yield* Effect.andThen(hold(policy), Retry.run(now, policy)).pipe(Effect.provide(TestRetry.noWaits))).toBe(0)
  })
)

it.effect("the rate and the queue are metrics", () =>
  Effect.gen(function* () {
    const [{ call }, policy] = [limited(), Policy.named(throttled(), "api")]
    const runs = Effect.forkChild(Effect.replicateEffect(Retry.run(call, policy), 500, { concurrency: "unbounded" }))
    const snapshot = yield* played(Effect.andThen(runs, Effect.delay(Metric.snapshot, 10_000)))
    const valueOf = (id: string) => Object(snapshot.find((metric) => metric.id === id)?.state).value
    expect(valueOf("reprise_throttle_rate")).toBeGreaterThan(10)
    expect(valueOf("reprise_throttle_rate")).toBeLessThan(40)
    expect(valueOf("reprise_throttle_waiting")).toBeGreaterThan(100)
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
)

describe("an HttpClient", () => {
  const clientOf = (policy: AnyPolicy, options?: HttpRetry.Options) => {
    const calls: Array<string> = []
    const client = HttpClient.make((request, url) =>
      Effect.map(now, (time) => {
        calls.push(`${url.host} at ${Math.floor(time / 1000)}, built at ${request.headers["built"]}`)
        const init = calls.length === 1 ? { status: 429, headers: { "retry-after": "10" } } : {}
        return HttpClientResponse.fromWeb(request, new Response(null, init))
      })
    ).pipe(
      HttpClient.mapRequestEffect((request) =>
        Effect.map(now, (time) => HttpClientRequest.setHeader(request, "built", `${Math.floor(time / 1000)}`))
      )
    )
    return { calls, client: HttpRetry.client(client, Policy.extend(policy, { attempts: 1 }), options) }
  }

  it.effect("waits for its own origin only, outside its timeout, and then builds the request afresh", () =>
    Effect.gen(function* () {
      const { calls, client } = clientOf(Policy.attemptTimeout(throttled(), 50))
      const { events } = yield* TestRetry.trace(
        Effect.forEach(["a", "b", "a"], (host) => client.post(`http://${host}/`))
      )
      expect(calls).toEqual(["a at 0, built at 0", "b at 0, built at 0", "a at 10, built at 10"])
      expect(events.map(({ _tag }) => _tag)).toEqual(["Exhausted", "Succeeded", "Succeeded"])
    })
  )

  it.effect("holds other calls for no longer than maxRetryAfter", () =>
    Effect.gen(function* () {
      const { calls, client } = clientOf(throttled(), { maxRetryAfter: "5 seconds" })
      yield* played(Effect.replicateEffect(client.get("http://a/"), 2))
      expect(calls.at(-1)).toBe("a at 5, built at 5")
    })
  )

  it.effect("never shows one caller another's request as the cause", () =>
    Effect.gen(function* () {
      const { client } = clientOf(Policy.deadline(throttled(), 1000))
      const error = yield* played(
        Effect.andThen(client.get("http://a/?token=hunter2"), Effect.flip(client.get("http://a/")))
      )
      expect(error).toMatchObject({ cause: { status: 429 } })
      expect(JSON.stringify(error)).not.toContain("hunter2")
    })
  )

  it.effect("a POST that never had a turn is retried by the run around it", () =>
    Effect.gen(function* () {
      const { calls, client } = clientOf(Policy.deadline(throttled(), 6000))
      const post = client.post("http://a/")
      yield* played(Effect.andThen(post, Retry.run(post, { repeatWrites: false })))
      expect(calls).toHaveLength(2)
    })
  )
})

describe("Retry.wrap", () => {
  it("does not call an async function before its turn", async () => {
    const policy = throttled({ maxWaiting: 0 })
    await Effect.runPromise(hold(policy))
    let calls = 0
    await expect(Retry.wrap(async () => ++calls, policy)()).rejects.toBeInstanceOf(DeadlineExceededError)
    expect([calls, await Retry.wrap(async () => ++calls, throttled())()]).toEqual([0, 1])
  })

  it("nor any other function, once it is known to return a Promise", async () => {
    const policy = throttled({ maxWaiting: 0 })
    const wrapped = Retry.wrap(() => Promise.resolve("called"), policy)
    expect(await wrapped()).toBe("called")
    await Effect.runPromise(hold(policy))
    await expect(wrapped()).rejects.toBeInstanceOf(DeadlineExceededError)
  })

  it("runs a function's Effect, whether or not it must queue", async () => {
    const policy = throttled({ maxWaiting: 0 })
    const double = () => Retry.wrap((n: number) => Effect.succeed(2 * n), policy)
    expect(await Effect.runPromise(double()(2))).toBe(4)
    await Effect.runPromise(hold(policy))
    expect(errorOf(await Effect.runPromiseExit(double()(2)))).toBeInstanceOf(DeadlineExceededError)
  })
})

it("a blocking runner and a bad setting are refused clearly", () => {
  expect(() => Retry.sync(() => 1, throttled())).toThrow(/Retry.sync cannot .*throttle/)
  expect(() => Policy.throttle(bad(Budget.adaptive()))).toThrow("throttle must be a Throttle")
  expect(() => Throttle.adaptive({ wait: -1 })).toThrow("wait must be")
  expect(() => Throttle.adaptive(bad({ rate: 5 }))).toThrow('no option "rate"')
})
