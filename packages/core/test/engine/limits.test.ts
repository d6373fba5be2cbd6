import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Budget, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Duration, Effect, Exit, Fiber, Schedule, Supervisor } from "effect"
import { errorOf, failing, play, script, settle } from "../support/scenario.ts"

const backoff = Backoff.constant(100)
const base = Policy.make({ backoff })

describe("the time that a monitor takes counts toward every limit", () => {
  const taking = (millis: number) =>
    Policy.make({ backoff, monitor: ({ _tag }) => _tag === "Retrying" && Effect.sleep(millis) })
  const elapsed = Termination.elapsed(200)

  it.effect.each([
    ["termination", 300, Policy.extend(taking(300), { termination: elapsed })],
    ["schedule", 300, Policy.extend(taking(300), { schedule: Termination.limit(backoff, elapsed) })],
    ["termination", 1, Policy.extend(taking(1), { termination: Termination.elapsed(100.5) })],
    ["schedule", 150, Policy.extend(taking(150), { schedule: Termination.limit(backoff, elapsed) })],
    ["deadline", 150, Policy.deadline(taking(150), 200)],
    ["deadline", 200, Policy.deadline(taking(300), 200)]
  ] as const)("the %s ends the run at %i ms, with its error", ([ending, endedAt, policy]) =>
    Effect.map(play(Effect.fail("own"), policy), (run) =>
      expect(run).toMatchObject({ calls: 1, ending, endedAt, exit: Exit.fail("own") })
    )
  )

  it.effect("the nearer of two limits in a schedule ends the run", () => {
    const schedule = backoff.pipe(Termination.limit(elapsed), Termination.limit(Termination.elapsed("1 hour")))
    return Effect.map(play(failing, Policy.extend(taking(300), { schedule })), (run) =>
      expect(run).toMatchObject({ calls: 1, ending: "schedule" })
    )
  })

  it.effect("and the retry that it cost goes back to the budget and the total limit, and is reported once", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1 })
      const late = Policy.extend(taking(300), { termination: elapsed })
      const both = Effect.forEach([late, base], (policy) => Retry.report(failing, Policy.budget(policy, budget)))
      expect(yield* settle(Retry.limitTotal(both, 1))).toMatchObject({
        value: [{ attempts: 1, failures: [failing] }, { attempts: 2 }]
      })
    })
  )
})

it.effect("a run that wakes after its deadline makes no further call", () =>
  Effect.gen(function* () {
    const clock = yield* Clock.Clock
    const late = Object.assign(Object.create(clock), { sleep: () => clock.sleep(Duration.millis(300)) })
    const run = yield* Effect.provideService(Retry.report(failing, Policy.deadline(base, 250)), Clock.Clock, late).pipe(
      settle
    )
    expect(run).toMatchObject({ value: { attempts: 1, ended: { reason: "deadline" } } })
  })
)

describe("cleanup that retries", () => {
  /** Holds a lock for ever. Letting go of it fails once. */
  const holding = (unlocking = (effect: Effect.Effect<void>) => effect) => {
    const lock = { calls: 0, use: Effect.never }
    const unlock = Effect.suspend(() => (++lock.calls < 2 ? failing : Effect.void))
    lock.use = Effect.ensuring(Effect.never, unlocking(Effect.ignore(Retry.run(unlock, base))))
    return lock
  }

  it.effect.each([
    ["a deadline", Policy.deadline(base, 50)],
    ["a deadline on a hedged run", Policy.deadline(base, 50).pipe(Policy.hedge({ after: 500 }))]
  ] as const)("is not bound by %s that has fired", ([, policy]) =>
    Effect.gen(function* () {
      const lock = holding()
      const run = yield* play(lock.use, policy)
      expect([lock.calls, errorOf(run.exit)]).toMatchObject([2, { _tag: "DeadlineExceededError" }])
    })
  )

  it.effect("is not bound by the deadline of a run that is interrupted", () =>
    Effect.gen(function* () {
      const lock = holding()
      yield* settle(Retry.run(lock.use, Policy.deadline(base, 50)).pipe(Effect.timeout(10)))
      expect(lock.calls).toBe(2)
    })
  )

  it.effect("is bound by a deadline that has not fired, unless it is detached", () =>
    Effect.gen(function* () {
      const [bound, free] = [holding(), holding(Retry.detached)]
      const policy = base.pipe(Policy.attemptTimeout(40), Policy.deadline(50))
      yield* Effect.forEach([bound, free], (lock) => play(lock.use, policy))
      expect([bound.calls, free.calls]).toEqual([1, 2])
    })
  )
})

describe("Retry.detached", () => {
  const calls = Effect.map(Retry.report(failing, base), ({ attempts }) => attempts)

  it.effect("frees the runs inside it, and no others, from a total limit", () =>
    Effect.gen(function* () {
      const all = Effect.all([Retry.detached(calls), calls, Retry.detached(Retry.limitTotal(calls, 1))])
      expect(yield* settle(Retry.limitTotal(all, 0))).toEqual(Exit.succeed([3, 1, 2]))
    })
  )

  it.effect("frees a forked fiber from a deadline that is still running", () =>
    Effect.gen(function* () {
      const fork = Effect.tap(Effect.forkDetach(Retry.detached(calls)), () => Effect.sleep(40))
      const outliving = Effect.flatMap(Retry.run(fork, Policy.deadline(base, 50)), Fiber.join)
      expect(yield* settle(outliving)).toEqual(Exit.succeed(3))
    })
  )

  it.effect("does not escape a test's noRetries", () =>
    Effect.map(Effect.provide(Retry.limitTotal(Retry.detached(calls), 5), TestRetry.noRetries), (made) =>
      expect(made).toBe(1)
    )
  )
})

describe("hedging", () => {
  it.effect("keeps a result that has won, though the loser's cleanup outlasts the deadline", () =>
    Effect.gen(function* () {
      const loser = Effect.ensuring(Effect.never, Effect.sleep(1000))
      const policy = base.pipe(Policy.hedge({ after: 100 }), Policy.deadline(500))
      const run = yield* play(script(loser, Effect.succeed("copy")), policy)
      expect(run).toMatchObject({ exit: Exit.succeed("copy"), ending: "Succeeded", endedAt: 1100 })
    })
  )

  it.effect("does not count a refused copy against the schedule", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0, minPerSecond: 1, window: "1 second" })
      yield* settle(Retry.run(failing, Policy.make({ backoff: Backoff.constant(0) }).pipe(Policy.budget(budget))))
      const policy = Policy.make({ schedule: Schedule.recurs(1) }).pipe(
        Policy.hedge({ after: 100 }),
        Policy.budget(budget)
      )
      expect((yield* play(Effect.delay(failing, 2000), policy)).times).toEqual([0, 2000])
    })
  )

  it.effect("does not charge the budget for a copy that the schedule refuses", () =>
    Effect.gen(function* () {
      const budget = Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1 })
      const policy = Policy.make({ schedule: Schedule.recurs(0) }).pipe(
        Policy.hedge({ after: 100 }),
        Policy.budget(budget)
      )
      expect((yield* play(Effect.sleep(500), policy)).calls).toBe(1)
      expect((yield* play(failing, Policy.budget(base, budget))).calls).toBe(2)
    })
  )

  it.effect.each([
    ["at once", 200],
    ["only once", 600]
  ] as const)("gives a refused copy back to the total limit %s", ([, later]) =>
    Effect.gen(function* () {
      const policy = Policy.hedge(Policy.make({ schedule: Schedule.recurs(0) }), { after: 100 })
      const other = Effect.delay(Retry.report(failing, base), later)
      const both = Effect.all([Retry.run(Effect.sleep(500), policy), other], { concurrency: 2 })
      expect(yield* settle(Retry.limitTotal(both, 1))).toMatchObject({ value: [undefined, { attempts: 2 }] })
    })
  )
})

it.live("a timeout and a deadline together cost an attempt one timer and one fiber", () =>
  Effect.gen(function* () {
    const [onStart, onEnd] = [vi.fn(), () => {}]
    const timers = vi.spyOn(globalThis, "setTimeout")
    const run = Retry.run(
      Effect.promise(async () => {}),
      base.pipe(Policy.attemptTimeout("1 hour"), Policy.deadline("2 hours"))
    )
    yield* Effect.provideService(run, Supervisor.Supervisor, { onStart, onEnd, onBlock: onEnd, onUnblock: onEnd })
    expect([timers.mock.calls.length, onStart.mock.calls.length]).toEqual([1, 1])
    timers.mockRestore()
  })
)
