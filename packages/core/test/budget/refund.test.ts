import { describe, expect, it } from "@effect/vitest"
import { Backoff, type Budget, Policy, Retry, Termination } from "@reprise/core"
import { Effect, Exit, Fiber, Schedule, Stream } from "effect"
import { TestClock } from "effect/testing"
import { down, finish, hasRoom, once, single, start, thenDoes } from "./lines.ts"

const refunding = (options: Budget.Options = {}) => single({ wait: 0, refund: true, ...options })

/** Whether the budget has room a second after a run began, which is well within the window. */
const hasRoomAfter = (budget: Budget.Budget, run: Effect.Effect<unknown, unknown>) =>
  Effect.gen(function* () {
    const fiber = yield* start(Effect.exit(run))
    yield* TestClock.adjust(1000)
    yield* Fiber.join(fiber)
    return yield* hasRoom(budget)
  })

type Case = readonly [string, (policy: ReturnType<typeof once>) => Effect.Effect<unknown, unknown>]

const refunded: Array<Case> = [
  ["succeeds", (policy) => Retry.run(thenDoes(Effect.void), policy)],
  [
    "fails fatally",
    (policy) =>
      Retry.run(thenDoes(Effect.fail("denied")), Policy.extend(policy, { retryOn: (error) => error === "down" }))
  ],
  ["dies", (policy) => Retry.run(thenDoes(Effect.die("bug")), policy)],
  ["is cancelled in its backoff", (policy) => Effect.timeout(Retry.run(down, policy), 50)],
  ["is cancelled in its call", (policy) => Effect.timeout(Retry.run(thenDoes(Effect.never), policy), 500)],
  ["acquires a resource", (policy) => Effect.scoped(Retry.scoped(thenDoes(Effect.void), policy))],
  ["streams to the end", (policy) => Stream.runDrain(Retry.stream(Stream.fromEffect(thenDoes(Effect.void)), policy))],
  [
    "resolves its Promise",
    (policy) =>
      Effect.flatMap(Effect.context(), (context) =>
        Effect.promise(() =>
          Retry.promise(({ number }) => (number === 1 ? Promise.reject("down") : Promise.resolve()), policy, {
            context
          })
        )
      )
  ]
]

const wasted: Array<Case> = [
  ["fails again, though it is the last", (policy) => Retry.run(down, policy)],
  [
    "gives a rejected result",
    (policy) => Retry.run(Effect.succeed(0), Policy.extend(policy, { retryOnResult: () => true }))
  ],
  ["times out", (policy) => Retry.run(thenDoes(Effect.never), Policy.attemptTimeout(policy, 200))],
  [
    "times out for good",
    (policy) => Retry.run(thenDoes(Effect.never), Policy.attemptTimeout(policy, 200, { retry: false }))
  ],
  ["meets the deadline", (policy) => Retry.run(thenDoes(Effect.never), Policy.deadline(policy, 500))],
  ["fails as a stream", (policy) => Stream.runDrain(Retry.stream(Stream.fromEffect(down), policy))]
]

describe("a retry", () => {
  it.effect.each(refunded)("gives its allowance back if it %s", ([, run]) =>
    Effect.gen(function* () {
      const budget = refunding()
      expect(yield* hasRoomAfter(budget, run(once(budget)))).toBe(true)
    })
  )

  it.effect.each(refunded)("keeps it, in a budget with no refunds, if it %s", ([, run]) =>
    Effect.gen(function* () {
      const budget = single({ wait: 0 })
      expect(yield* hasRoomAfter(budget, run(once(budget)))).toBe(false)
    })
  )

  it.effect.each(wasted)("wastes its allowance if it %s", ([, run]) =>
    Effect.gen(function* () {
      const budget = refunding()
      expect(yield* hasRoomAfter(budget, run(once(budget)))).toBe(false)
    })
  )

  it.effect("holds its allowance while it runs", () =>
    Effect.gen(function* () {
      const budget = refunding()
      yield* start(Retry.run(thenDoes(Effect.sleep(400)), once(budget)))
      yield* TestClock.adjust(499)
      expect(yield* hasRoom(budget)).toBe(false)
      yield* TestClock.adjust(1)
      expect(yield* hasRoom(budget)).toBe(true)
    })
  )

  it.effect("gives back only its own, and only once", () =>
    Effect.gen(function* () {
      const budget = refunding({ minPerSecond: 0.3 })
      const policy = Policy.extend(once(budget), { attempts: Infinity })
      const third = Effect.flatMap(Retry.attempt, ({ number }) => (number < 3 ? down : Effect.void))
      yield* hasRoomAfter(budget, Retry.run(third, policy))
      expect(yield* finish(Retry.report(down, policy))).toMatchObject({ attempts: 3 })
    })
  )

  it.effect("that a limit refuses after all gives its allowance back only once", () =>
    Effect.gen(function* () {
      const budget = refunding()
      const late = Policy.extend(once(budget), {
        termination: Termination.elapsed(200),
        monitor: () => Effect.sleep(300)
      })
      expect(yield* hasRoomAfter(budget, Retry.run(down, late))).toBe(true)
      expect(yield* hasRoomAfter(budget, Retry.run(down, once(budget)))).toBe(false)
    })
  )

  it.effect("that dies under a timeout gives its defect alone", () =>
    Effect.gen(function* () {
      const run = Retry.run(thenDoes(Effect.die("bug")), Policy.attemptTimeout(once(refunding()), 200))
      expect(yield* finish(Effect.exit(run))).toEqual(Exit.die("bug"))
    })
  )

  it.effect("that outlasts the window adds nothing to the next one", () =>
    Effect.gen(function* () {
      const budget = refunding()
      yield* start(Retry.run(thenDoes(Effect.sleep(12_000)), once(budget)))
      yield* TestClock.adjust(11_000)
      yield* start(Retry.run(down, once(budget)))
      yield* TestClock.adjust(2000)
      expect(yield* hasRoom(budget)).toBe(false)
    })
  )
})

describe("a hedged copy", () => {
  const hedged = (budget: Budget.Budget) =>
    Policy.extend(once(budget), { attempts: 3 }).pipe(Policy.hedge({ after: 50 }))

  it.effect.each([
    ["wins", 1],
    ["loses", 2]
  ] as const)("is not refunded when it %s", ([, stalls]) =>
    Effect.gen(function* () {
      const budget = refunding()
      const call = Effect.flatMap(Retry.attempt, ({ number }) => (number === stalls ? Effect.never : Effect.sleep(80)))
      expect(yield* hasRoomAfter(budget, Retry.run(call, hedged(budget)))).toBe(false)
    })
  )

  it.effect("that beats a retry leaves that retry refunded", () =>
    Effect.gen(function* () {
      const budget = refunding({ minPerSecond: 0.2 })
      const call = thenDoes(Effect.flatMap(Retry.attempt, ({ number }) => (number === 2 ? Effect.never : Effect.void)))
      expect(yield* hasRoomAfter(budget, Retry.run(call, hedged(budget)))).toBe(true)
      expect(yield* hasRoomAfter(budget, Retry.run(down, once(budget)))).toBe(false)
    })
  )

  it.effect.each([
    ["fails", 0.2],
    ["is refused", 0.1]
  ] as const)("that %s leaves the retry beside it refunded", ([, minPerSecond]) =>
    Effect.gen(function* () {
      const budget = refunding({ minPerSecond })
      const call = Effect.flatMap(Retry.attempt, ({ number }) => (number === 2 ? Effect.sleep(80) : down))
      expect(yield* hasRoomAfter(budget, Retry.run(call, hedged(budget)))).toBe(true)
    })
  )

  it.effect("that is granted but never starts leaves its allowance to the next retry", () =>
    Effect.gen(function* () {
      // Each attempt fails while the schedule is still deciding on its copy.
      const schedule = Schedule.tap(Schedule.forever, () => Effect.sleep(100))
      const policy = Policy.make({ schedule }).pipe(
        Policy.hedge({ after: 50 }),
        Policy.budget(refunding({ minPerSecond: 0.2 }))
      )
      expect(yield* finish(Retry.report(Effect.delay(down, 80), policy))).toMatchObject({ attempts: 3 })
    })
  )

  it.effect("and its retry are both wasted by a deadline", () =>
    Effect.gen(function* () {
      const budget = refunding({ minPerSecond: 0.2 })
      const run = Retry.run(thenDoes(Effect.never), Policy.deadline(hedged(budget), 500))
      expect(yield* hasRoomAfter(budget, run)).toBe(false)
    })
  )
})

it("Retry.sync refunds, so one retry's allowance serves any number that work", () => {
  const policy = Policy.extend(once(refunding()), { backoff: Backoff.constant(0) })
  const flaky = ({ number }: Retry.Attempt) => {
    if (number === 1) throw new Error("down")
    return number
  }
  expect(Array.from({ length: 3 }, () => Retry.sync(flaky, policy))).toEqual([2, 2, 2])
})
