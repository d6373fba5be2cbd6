// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, Budget, type DeadlineExceededError, Monitor, Policy, Retry } from "@reprise/core"
import { type Duration, Effect, Exit, type Schedule } from "effect"
import { expectTypeOf } from "vitest"

declare const charge: Effect.Effect<number, "declined">
const base = Policy.make<"declined">({ retryOn: (error) => expectTypeOf(error).toEqualTypeOf<"declined">() })

// The two errors are in the type only when their step is used.
const safe = base.pipe(Policy.budget(Budget.makeUnsafe()), Policy.hedge({ after: 50 }))
expectTypeOf(Retry.limitTotal(Retry.run(charge, safe), 3)).toEqualTypeOf<Effect.Effect<number, "declined">>()
const timed = base.pipe(Policy.attemptTimeout(5))
expectTypeOf(charge.pipe(Retry.run(timed))).toEqualTypeOf<Effect.Effect<number, "declined" | AttemptTimeoutError>>()
expectTypeOf(Retry.run(charge, Policy.deadline(base, 5))).toEqualTypeOf<
  Effect.Effect<number, "declined" | DeadlineExceededError>
>()
const both = timed.pipe(Policy.deadline(9), Policy.extend({ attempts: 2 }), Policy.named("charge"))
expectTypeOf(Retry.run(charge, both)).toEqualTypeOf<
  Effect.Effect<number, "declined" | AttemptTimeoutError | DeadlineExceededError>
>()
expectTypeOf(Retry.run(charge, Policy.make(timed))).toEqualTypeOf<
  Effect.Effect<number, "declined" | AttemptTimeoutError>
>()
expectTypeOf(Policy.toSchedule(both)).toEqualTypeOf<Schedule.Schedule<Duration.Duration, "declined">>()
// @ts-expect-error: the timeout's error cannot be dropped
export const dropped: Policy.Policy<"declined"> = timed

// A monitor can be shown either.
Monitor.on<"declined", number>({
  Retrying: ({ outcome }) =>
    Exit.mapError(outcome, (error) =>
      expectTypeOf(error).toEqualTypeOf<"declined" | AttemptTimeoutError | DeadlineExceededError>()
    )
})

// @ts-expect-error: an Effect of a budget is not a budget
Policy.budget(Budget.make())
expectTypeOf(Effect.runSync(Budget.make())).toEqualTypeOf<Budget.Budget>()
