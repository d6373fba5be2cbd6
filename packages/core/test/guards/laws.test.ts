import { expect, it } from "@effect/vitest"
import { Budget, type Event, Policy, Retry } from "@reprise/core"
import { Arbitrary, Effect, type Fiber, Random, type Supervisor } from "effect"
import { TestClock } from "effect/testing"
import { behaviours, int, isResult, oneOf, options, seeded } from "../support/arbitrary.ts"
import { settle } from "../support/scenario.ts"

const maybe = <T>(value: Arbitrary.Arbitrary<T>) =>
  Arbitrary.map(Arbitrary.all([oneOf(true, false), value]), ([given, it]) => (given ? it : undefined))

it.effect.prop(
  "under any mix of steps, interrupted at any time, the limits hold, the run closes once and nothing is left",
  {
    given: options,
    steps: behaviours,
    takes: Arbitrary.all(Array.from({ length: 9 }, () => oneOf(0, 1, 50, 100, 150, 400))),
    timeout: maybe(oneOf(50, 100, 120)),
    deadline: maybe(oneOf(100, 250, 900)),
    hedge: maybe(Arbitrary.all({ after: oneOf(0, 50, 100), max: int(1, 3) })),
    budget: maybe(int(0, 4)),
    total: maybe(int(0, 4)),
    interruptAt: maybe(oneOf(1, 50, 100, 175, 500)),
    seed: int(0, 1000)
  },
  ({ given, steps, takes, timeout, deadline, hedge, budget, total, interruptAt, seed }) =>
    Effect.gen(function* () {
      const events: Array<Event.Event> = []
      let policy: Policy.Policy<unknown, unknown, unknown> = Policy.make({
        ...given,
        monitor: (event) => events.push(event)
      })
      if (timeout) policy = Policy.attemptTimeout(policy, timeout)
      if (deadline) policy = Policy.deadline(policy, deadline)
      if (hedge) policy = Policy.hedge(policy, hedge)
      if (budget !== undefined)
        policy = Policy.budget(policy, Budget.makeUnsafe({ ratio: 0, minPerSecond: budget / 1e5, window: 1e8 }))

      let [calls, running, mostRunning] = [0, 0, 0]
      const call = Effect.acquireUseRelease(
        Effect.sync(() => ((mostRunning = Math.max(mostRunning, ++running)), calls++)),
        (index) =>
          Effect.andThen(
            Effect.sleep(takes[index]!),
            isResult(steps[index]!) ? Effect.succeed(steps[index]) : Effect.fail(steps[index])
          ),
        () => Effect.sync(() => running--)
      )
      const fibers = new Set<Fiber.Fiber<unknown, unknown>>()
      const supervisor: Supervisor.Supervisor = {
        onStart: (fiber) => fibers.add(fiber),
        onEnd: (fiber) => fibers.delete(fiber),
        onBlock: () => {},
        onUnblock: () => {}
      }
      yield* Retry.run(call, policy).pipe(
        Retry.limitTotal(total ?? Infinity),
        Effect.timeout(interruptAt ?? "1 day"),
        Effect.withSupervisor(supervisor),
        Random.withSeed(seed),
        settle
      )

      expect(calls).toBeLessThanOrEqual(Math.min(given.attempts, 1 + (total ?? 9), 1 + (budget ?? 9)))
      expect(mostRunning).toBeLessThanOrEqual(1 + (hedge?.max ?? 0))
      expect(events.filter((event) => event._tag !== "Retrying")).toEqual([events.at(-1)])
      expect(events.at(-1)!.attempts).toBe(calls)
      expect(events.at(-1)!.elapsed).toBeLessThanOrEqual(Math.min(deadline ?? Infinity, interruptAt ?? Infinity) + 1e-3)
      const sleeps = yield* TestClock.testClockWith((clock) => Effect.succeed(clock.stateUnsafe().sleeps))
      expect({ running, fibers: fibers.size, sleeps }).toEqual({ running: 0, fibers: 0, sleeps: [] })
    }),
  { arbitrary: { ...seeded.arbitrary, runs: 600 } }
)
