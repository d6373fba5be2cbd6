import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Cache, Context, Deferred, Effect, Fiber, Layer, type Scope } from "effect"
import { HttpEffect, HttpServerRequest, HttpServerResponse } from "effect/http"
import { TestClock } from "effect/testing"

const policy = Policy.make({ attempts: 5, backoff: Backoff.constant(100) })
const atOnce = Policy.make({ attempts: 5, backoff: Backoff.constant(0) })

/** A dependency that is down. */
const down = () => {
  const dependency = {
    calls: 0,
    call: Effect.suspend((): Effect.Effect<never, string> => Effect.fail(`failure ${++dependency.calls}`)),
    promise: (): Promise<never> => Promise.reject(new Error(`failure ${++dependency.calls}`))
  }
  return dependency
}

/** Handles one request as a server does, and gives the response that would be sent. */
const handle = (
  work: Effect.Effect<unknown, unknown, Scope.Scope>,
  headers: Record<string, string> = {},
  middleware = HttpRetry.middleware()
) =>
  Effect.gen(function* () {
    const sent = yield* Deferred.make<HttpServerResponse.HttpServerResponse>()
    const app = Effect.map(work, (result) =>
      HttpServerResponse.isHttpServerResponse(result) ? result : HttpServerResponse.empty({ status: 200 })
    )
    const request = HttpServerRequest.fromWeb(new Request("http://localhost/", { headers }))
    yield* HttpEffect.toHandled(middleware(app), (_, response) => Deferred.succeed(sent, response)).pipe(
      Effect.provideService(HttpServerRequest.HttpServerRequest, request),
      Effect.exit
    )
    return yield* Deferred.await(sent)
  })

const finish = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.forkChild(effect)
    yield* TestClock.adjust("1 minute")
    return yield* Fiber.join(fiber)
  })

const within = (millis: number | string) => ({ "x-timeout-ms": String(millis) })

describe("the caller's time", () => {
  it.effect.each([
    ["250", 3],
    ["200", 2],
    ["0", 1],
    ["9".repeat(400), 5],
    ...["", "-1", "1.5", "1e2", "0x10", "100ms", "NaN", "100, 200"].map((malformed) => [malformed, 5] as const)
  ] as const)("a header of %j allows %i calls", ([value, calls]) =>
    Effect.gen(function* () {
      const dependency = down()
      yield* finish(handle(Retry.run(dependency.call, policy), within(value)))
      expect(dependency.calls).toBe(calls)
    })
  )

  it.effect.each([
    [true, 1],
    ["Connect-Timeout-Ms", 2],
    ["constructor", 5],
    [false, 5]
  ] as const)("timeoutHeader: %j allows %i calls", ([timeoutHeader, calls]) =>
    Effect.gen(function* () {
      const dependency = down()
      const headers = { ...within(0), "connect-timeout-ms": "150" }
      yield* finish(handle(Retry.run(dependency.call, policy), headers, HttpRetry.middleware({ timeoutHeader })))
      expect(dependency.calls).toBe(calls)
    })
  )

  it("refuses a bad option where it is built", () => {
    expect(() => HttpRetry.middleware({ timeoutHeader: "two words" })).toThrow(/timeoutHeader/)
    // @ts-expect-error
    expect(() => HttpRetry.middleware({ header: "x" })).toThrow(/header/)
  })

  it.effect("never interrupts the handler, and gives a late run one call", () =>
    Effect.gen(function* () {
      const dependency = down()
      const late = Effect.ignore(Retry.run(dependency.call, policy.pipe(Policy.deadline("1 hour"))))
      const response = yield* finish(handle(Effect.delay(late, "10 seconds"), within(250)))
      expect([response.status, dependency.calls]).toEqual([200, 1])
    })
  )

  it.effect("never lengthens a deadline around it, or that of another middleware", () =>
    Effect.gen(function* () {
      const [first, second] = [down(), down()]
      const short = Policy.make({ attempts: 1 }).pipe(Policy.deadline(150))
      yield* finish(Retry.run(handle(Retry.run(first.call, policy), within(9000)), short))
      yield* finish(handle(handle(Retry.run(second.call, policy), within(9000)), within(150)))
      expect([first.calls, second.calls]).toEqual([2, 2])
    })
  )

  it.effect("binds a Promise runner, and one inside that", () =>
    Effect.gen(function* () {
      const dependency = down()
      const nested = () => Retry.promise(() => Retry.promise(dependency.promise, atOnce), atOnce)
      yield* handle(Effect.tryPromise(nested), within(0))
      expect(dependency.calls).toBe(1)
    })
  )

  it.effect("binds a Promise runner that begins after an await, if it is given the context", () =>
    Effect.gen(function* () {
      const dependency = down()
      const later = (context: Context.Context<never>) =>
        Effect.tryPromise(() => Promise.resolve().then(() => Retry.promise(dependency.promise, atOnce, { context })))
      yield* handle(Effect.contextWith(later), within(0))
      expect(dependency.calls).toBe(1)
    })
  )

  it.effect("is passed on by HttpRetry.fetch, less what has been used", () =>
    Effect.gen(function* () {
      const sent: Array<string | null> = []
      const fetch = HttpRetry.fetch(atOnce, {
        timeoutHeader: true,
        fetch: (input, init) => {
          sent.push(new Request(input, init).headers.get("x-timeout-ms"))
          return Promise.resolve(new Response())
        }
      })
      const call = Effect.promise(() => fetch("http://localhost/"))
      yield* finish(handle(Effect.delay(call, 100), within(250)))
      expect(sent).toEqual(["150"])
    })
  )

  it.effect("ends a wait in a budget's queue without a late retry", () =>
    Effect.gen(function* () {
      const dependency = down()
      const budget = yield* Budget.make({ ratio: 0, minPerSecond: 0.1, window: "10 seconds", wait: "10 minutes" })
      const run = Retry.run(dependency.call, atOnce.pipe(Policy.budget(budget)))
      const response = yield* finish(handle(run, within(250)))
      expect([response.status, dependency.calls]).toEqual([500, 2])
    })
  )

  it.effect("does not bind Effects or Promises under Retry.detached", () =>
    Effect.gen(function* () {
      const [first, second] = [down(), down()]
      yield* handle(Retry.detached(Retry.run(first.call, atOnce)), within(0))
      yield* handle(Retry.detached(Effect.tryPromise(() => Retry.promise(second.promise, atOnce))), within(0))
      expect([first.calls, second.calls]).toEqual([5, 5])
    })
  )

  it.effect("does not bind work that outlives the request", () =>
    Effect.gen(function* () {
      const dependency = down()
      yield* finish(handle(Effect.forkDetach(Effect.delay(Retry.run(dependency.call, policy), 10)), within(0)))
      expect(dependency.calls).toBe(5)
    })
  )
})

describe("other requests", () => {
  it.effect("keep their retries, though they use a cache that the hurried request made", () =>
    Effect.gen(function* () {
      const dependency = down()
      const made = yield* Deferred.make<Cache.Cache<string, never, string>>()
      const cache = Cache.make({
        capacity: 1,
        lookup: (name: string) => Retry.run(dependency.call, { attempts: 5, name })
      })
      const hurried = handle(Effect.andThen(Deferred.complete(made, cache), Effect.sleep("10 seconds")), within(0))
      const patient = handle(Effect.flatMap(Deferred.await(made), Cache.get("key")))
      yield* finish(Effect.all([hurried, patient], { concurrency: 2 }))
      expect(dependency.calls).toBe(5)
    })
  )

  it.effect("get the Layer whose build the hurried request began", () =>
    Effect.gen(function* () {
      const Db = Context.Service<number>("Db")
      const dependency = down()
      const connect = Effect.suspend(() => (dependency.calls < 3 ? dependency.call : Effect.succeed(1)))
      const layer = Retry.layer(Layer.effect(Db, connect), policy)
      const build = Layer.buildWithMemoMap(layer, yield* Layer.makeMemoMap, yield* Effect.scope)
      const responses = yield* finish(Effect.all([handle(build, within(0)), handle(build)], { concurrency: 2 }))
      expect(responses.map(({ status }) => status)).toEqual([200, 200])
    })
  )

  it.effect("keep the retries of a shared lookup that is detached", () =>
    Effect.gen(function* () {
      const dependency = down()
      const shared = yield* Effect.cached(Retry.detached(Retry.run(dependency.call, policy)))
      yield* finish(Effect.all([handle(shared, within(0)), handle(shared)], { concurrency: 2 }))
      expect(dependency.calls).toBe(5)
    })
  )
})

describe("x-should-retry", () => {
  const spent = Retry.run(Effect.fail("down"), atOnce)
  const answer = (status: number) => Effect.orElseSucceed(spent, () => HttpServerResponse.empty({ status }))

  it.effect.each([
    ["a 503 after spent retries", answer(503), "false"],
    ["a failure", spent, "false"],
    ["a defect", Effect.orDie(spent), "false"],
    ["a run inside a run", Retry.run(spent, { attempts: 1 }), "false"],
    ["a Promise runner", Effect.tryPromise(() => Retry.promise(down().promise, atOnce)), "false"],
    ["a fallback", answer(200), undefined],
    ["a 429", answer(429), undefined],
    ["a failure with no run", Effect.fail("down"), undefined],
    ["a run that never retried", Retry.run(Effect.fail("down"), { attempts: 1 }), undefined]
  ] as const)("for %s", ([, work, expected]) =>
    Effect.gen(function* () {
      expect((yield* handle(work)).headers["x-should-retry"]).toBe(expected)
    })
  )
})
