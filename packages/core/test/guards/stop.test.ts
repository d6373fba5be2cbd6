import { getEventListeners } from "node:events"
import { expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit, Stream } from "effect"

const slowly = Policy.make({ attempts: 5, backoff: Backoff.constant("10 seconds") })

/** Runs work under a policy that is stopped after a second. */
const stopped = (work: Effect.Effect<unknown, unknown>, policy = slowly) =>
  Effect.gen(function* () {
    const shutdown = new AbortController()
    const run = Retry.report(work, Policy.stopOn(policy, shutdown.signal))
    const abort = Effect.delay(
      Effect.sync(() => shutdown.abort()),
      "1 second"
    )
    const { exit } = yield* TestRetry.trace(Effect.zipWith(run, abort, (report) => report, { concurrent: true }))
    expect(getEventListeners(shutdown.signal, "abort")).toEqual([])
    return yield* exit
  })

const gaveUp = { exit: Exit.fail("down"), attempts: 1, ended: { _tag: "Exhausted", reason: "total" } }

it.effect("a running attempt finishes, and is not retried", () =>
  Effect.gen(function* () {
    expect(yield* stopped(Effect.delay(Effect.succeed(7), 3000))).toMatchObject({
      exit: Exit.succeed(7),
      elapsed: 3000
    })
    expect(yield* stopped(Effect.delay(Effect.fail("down"), 3000))).toMatchObject({ ...gaveUp, elapsed: 3000 })
  })
)

it.effect("a run in its backoff ends at once", () =>
  Effect.map(stopped(Effect.fail("down")), (report) => expect(report).toMatchObject({ ...gaveUp, elapsed: 1000 }))
)

it.effect("so does one in a budget's queue", () => {
  const empty = Budget.makeUnsafe({ ratio: 0, minPerSecond: 0, wait: "1 minute" })
  return Effect.map(stopped(Effect.fail("down"), Policy.make().pipe(Policy.budget(empty))), (report) =>
    expect(report).toMatchObject({ ...gaveUp, elapsed: 1000 })
  )
})

it.effect("no hedged copy starts", () =>
  Effect.map(stopped(Effect.sleep(5000), Policy.hedge(slowly, { after: 2000 })), (report) =>
    expect(report).toMatchObject({ attempts: 1, elapsed: 5000 })
  )
)

it.effect("until the signal, retries go on as usual", () =>
  Effect.map(stopped(Effect.fail("down"), Policy.make({ attempts: 9, backoff: Backoff.constant(300) })), (report) =>
    expect(report).toMatchObject({ ...gaveUp, attempts: 4 })
  )
)

it.effect("a later run gets one call, in every runner", () =>
  Effect.gen(function* () {
    const policy = Policy.stopOn(slowly, AbortSignal.abort())
    let calls = 0
    const fail = () => {
      throw new Error(`call ${++calls}`)
    }
    expect(() => Retry.sync(fail, policy)).toThrow("call 1")
    yield* Effect.promise(() => expect(Retry.promise(fail, policy)).rejects.toThrow("call 2"))
    yield* Effect.flip(Stream.runDrain(Retry.stream(Stream.fromEffect(Effect.try(fail)), policy)))
    expect(calls).toBe(3)
  })
)

it("a blocking run retries until the signal", () => {
  const shutdown = new AbortController()
  const policy = Policy.make({ attempts: 5, backoff: Backoff.constant(0) }).pipe(Policy.stopOn(shutdown.signal))
  const fail = ({ number }: Retry.Attempt) => {
    if (number === 3) shutdown.abort()
    throw new Error(`call ${number}`)
  }
  expect(() => Retry.sync(fail, policy)).toThrow("call 3")
})

it("the response that a run ends on can still be read", async () => {
  const shutdown = new AbortController()
  const monitor = () => void setImmediate(() => shutdown.abort())
  const policy = slowly.pipe(Policy.extend({ monitor }), Policy.stopOn(shutdown.signal))
  const response = await HttpRetry.fetch(policy, { fetch: async () => new Response("busy", { status: 503 }) })(
    "https://a.test"
  )
  expect(await response.text()).toBe("busy")
})

it("refuses what is not a signal", () => {
  expect(() => Policy.stopOn(new AbortController() as never)).toThrow("must be an AbortSignal")
})

it.effect("beforeRetry is not asked after the signal", () =>
  Effect.map(
    stopped(Effect.delay(Effect.fail("down"), 3000), Policy.extend(slowly, { beforeRetry: () => false })),
    (report) => expect(report).toMatchObject(gaveUp)
  )
)

it.each([
  ["never aborts", 0, "call 3"],
  ["aborts during the second call", 2, "call 2"]
])("with no wait, Effect.runSync gives the run's own error if the signal %s", (_, abortAt, expected) => {
  const shutdown = new AbortController()
  const fail = Effect.flatMap(Retry.attempt, ({ number }) => {
    if (number === abortAt) shutdown.abort()
    return Effect.fail(new Error(`call ${number}`))
  })
  const policy = Policy.make({ backoff: Backoff.constant(0) }).pipe(Policy.stopOn(shutdown.signal))
  expect(() => Effect.runSync(Retry.run(fail, policy))).toThrow(expected)
})
