import { describe, expect, it } from "@effect/vitest"
import { AttemptTimeoutError, Backoff, DeadlineExceededError, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit, Fiber } from "effect"
import { bad, errorOf, failing, play, script, settle } from "../support/scenario.ts"

const base = Policy.make({ backoff: Backoff.constant(100) })

describe("attemptTimeout", () => {
  it.effect("interrupts a slow attempt and retries it, without asking retryOn", () =>
    Effect.gen(function* () {
      let interrupted = 0
      const slow = Effect.onInterrupt(Effect.never, () => Effect.sync(() => interrupted++))
      const run = yield* play(
        slow,
        base.pipe(Policy.extend({ retryOn: () => expect.unreachable() }), Policy.attemptTimeout(50))
      )
      expect([run.times, run.endedAt, interrupted, run.ending]).toEqual([[0, 150, 300], 350, 3, "termination"])
      expect(errorOf(run.exit)).toBeInstanceOf(AttemptTimeoutError)
      expect(errorOf(run.exit)).toMatchObject({
        _tag: "AttemptTimeoutError",
        timeout: 50,
        message: "no answer in 50ms"
      })
    })
  )

  it.effect("leaves a quick attempt alone, and still asks retryOn of its error", () =>
    Effect.gen(function* () {
      const policy = base.pipe(
        Policy.extend({ retryOn: () => false }),
        Policy.attemptTimeout(5),
        Policy.attemptTimeout(50)
      )
      const run = yield* play(script(Effect.never, Effect.delay(Effect.fail("own"), 49)), policy)
      expect(run).toMatchObject({ calls: 2, ending: "Fatal", exit: Exit.fail("own") })
    })
  )

  it.effect("of a nested policy is an ordinary error to the outer one", () =>
    Effect.gen(function* () {
      const inner = Retry.run(Effect.never, Policy.attemptTimeout(Policy.make({ attempts: 1 }), 5))
      const outer = Policy.make({ retryOn: () => false }).pipe(Policy.attemptTimeout(1000))
      expect(yield* play(script(Effect.never, inner), outer)).toMatchObject({ calls: 2, ending: "Fatal" })
    })
  )
})

describe("deadline", () => {
  it.effect("interrupts the running attempt, and carries the last failure", () =>
    Effect.gen(function* () {
      const run = yield* play(script(Effect.fail("earlier"), Effect.never), Policy.deadline(base, 250))
      expect(run).toMatchObject({ calls: 2, endedAt: 250, ending: "deadline" })
      expect(errorOf(run.exit)).toBeInstanceOf(DeadlineExceededError)
      expect(errorOf(run.exit)).toMatchObject({ deadline: 250, cause: "earlier", message: "not done in 250ms" })
      expect(run.events.at(-1)).toMatchObject({ outcome: run.exit })
    })
  )

  it.effect("counts as exhaustion, even in the first attempt", () =>
    Effect.gen(function* () {
      const run = Retry.runOrElse(Effect.never, Policy.deadline(base, 5), ({ outcome }) =>
        Effect.succeed(errorOf(outcome))
      )
      expect(yield* settle(run)).toMatchObject({ value: { _tag: "DeadlineExceededError", cause: undefined } })
    })
  )

  it.effect.each([
    [200, 2, "deadline"],
    [201, 3, "termination"]
  ] as const)("of %s lets no wait begin that would end at or past it", ([millis, calls, ending]) =>
    Effect.map(play(Effect.fail("own"), Policy.deadline(base, millis)), (run) =>
      expect(run).toMatchObject({ calls, ending, endedAt: (calls - 1) * 100, exit: Exit.fail("own") })
    )
  )

  it.effect("binds nested policies, through a longer deadline of their own", () =>
    Effect.gen(function* () {
      const inner = Retry.report(Effect.fail("inner"), Policy.deadline(Policy.extend(base, { attempts: 99 }), "1 hour"))
      const exit = yield* settle(Retry.run(inner, Policy.deadline(base, 250)))
      expect(exit).toMatchObject({
        value: { exit: Exit.fail("inner"), attempts: 3, elapsed: 200, ended: { reason: "deadline" } }
      })
    })
  )

  it.effect.each([
    ["has succeeded", Effect.void],
    ["was interrupted", Effect.never]
  ] as const)("does not bind a fiber that outlives a run which %s", ([, rest]) =>
    Effect.gen(function* () {
      let worker: Fiber.Fiber<Retry.Report<never, unknown>> | undefined
      const spawn = Effect.map(
        Effect.forkDetach(Effect.delay(Retry.report(failing, base), 1000)),
        (fiber) => (worker = fiber)
      )
      yield* settle(Retry.run(Effect.andThen(spawn, rest), Policy.deadline(base, 50)).pipe(Effect.timeout(10)))
      expect(yield* settle(Fiber.join(worker!))).toMatchObject({ value: { attempts: 3 } })
    })
  )

  it.effect("is reached under noWaits, and bounds a preview", () =>
    Effect.gen(function* () {
      const policy = Policy.deadline(Policy.extend(base, { attempts: Infinity }), 450)
      expect((yield* Effect.provide(Retry.report(failing, policy), TestRetry.noWaits)).attempts).toBe(5)
      expect(yield* Policy.preview(policy)).toMatchObject({ worstTotal: 400, ends: true })
    })
  )
})

it.effect.each([
  ["attemptTimeout", Policy.attemptTimeout(base, 50), "AttemptTimeoutError", 3],
  ["deadline", Policy.deadline(base, 50), "DeadlineExceededError", 1]
] as const)("%s aborts a Promise's signal, and ends the run even if that is ignored", ([, policy, _tag, calls]) =>
  Effect.gen(function* () {
    const signals: Array<AbortSignal> = []
    const rejects: Array<(reason: unknown) => void> = []
    const ignoring = ({ signal }: Retry.PromiseAttempt) =>
      new Promise((_, reject) => (signals.push(signal), rejects.push(reject)))
    const { exit } = yield* TestRetry.trace(
      Effect.flatMap(Effect.context(), (context) => Effect.promise(() => Retry.promise(ignoring, policy, { context })))
    )
    expect(errorOf(exit)).toMatchObject({ _tag })
    expect(signals.map((signal) => signal.aborted)).toEqual(Array(calls).fill(true))
    // A late rejection would fail the suite if it were unhandled.
    for (const reject of rejects) reject(new Error("late"))
  })
)

it("a wrapped function's first call is timed too", async () => {
  const hangs = Retry.wrap(() => new Promise(() => {}), Policy.attemptTimeout(Policy.make({ attempts: 1 }), 1))
  await expect(hangs()).rejects.toBeInstanceOf(AttemptTimeoutError)
})

it("a step is checked where it is built, shows in the policy's line, and is refused by blocking runners", () => {
  expect(() => Policy.attemptTimeout(0)).toThrow("attemptTimeout must be a duration above 0")
  expect(() => Policy.deadline(bad("5s"))).toThrow("deadline must be a duration above 0")
  for (const [policy, text] of [
    [Policy.attemptTimeout(base, 50), "attempt timeout 50ms"],
    [Policy.deadline(base, "2 seconds"), "deadline 2s"],
    [Policy.hedge(base, { after: 5 }), "hedge after 5ms, max 1"]
  ] as const) {
    expect(String(policy)).toBe(`${String(base)}; ${text}`)
    expect(() => Retry.sync(() => expect.unreachable(), policy)).toThrow(
      `needs concurrency (${text}). Use Retry.promise`
    )
    expect(() => Retry.methodSync(policy)).toThrow("needs concurrency")
  }
})
