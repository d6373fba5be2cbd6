// What the tests of a budget's line share.
import { Backoff, Budget, Policy, Retry } from "@reprise/core"
import { Clock, Effect } from "effect"
import { TestClock } from "effect/testing"
import { settle } from "../support/scenario.ts"

/** A budget of one retry in 10 seconds, with refunds and a line. */
export const single = (options: Budget.Options = {}) =>
  Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.1, wait: "1 minute", ...options })

/** One retry, after 100 ms. */
export const once = (budget: Budget.Budget) =>
  Policy.budget(Policy.make({ attempts: 2, backoff: Backoff.constant(100) }), budget)

/** Fails with "down", and does `retry` at each later attempt. */
export const thenDoes = <A, E, R>(retry: Effect.Effect<A, E, R>) =>
  Effect.flatMap(Retry.attempt, ({ number }): Effect.Effect<A, E | string, R> => (number === 1 ? down : retry))

export const down = Effect.fail("down")

/** Gives the time of its retry. */
export const recovers = thenDoes(Clock.currentTimeMillis)

export const start = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.forkChild(effect, { startImmediately: true })

/** Starts a run that takes one retry's allowance now, and wastes it. */
export const waste = (budget: Budget.Budget) =>
  Effect.forkDetach(Retry.run(down, once(budget)), { startImmediately: true })

/** Whether a retry would be granted now. It leaves the budget as it was, if that has refunds. */
export const hasRoom = (budget: Budget.Budget) =>
  Effect.map(
    Retry.report(
      thenDoes(Effect.void),
      Policy.budget(Policy.make({ attempts: 2, backoff: Backoff.constant(0) }), budget)
    ),
    ({ attempts }) => attempts === 2
  )

/** When the TestClock's timers are due. */
export const timers = TestClock.testClockWith((clock) =>
  Effect.sync(() => clock.stateUnsafe().sleeps.map(([due]) => due))
)

/** Moves the TestClock until an effect has ended, and ends as it did. */
export const finish = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.flatten(settle(effect))
