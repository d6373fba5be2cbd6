import { formatMillis } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { DeadlineExceededError } from "../../Errors.ts"
import { type Run, valueOf } from "../engine/run.ts"
import { CurrentDeadline, type Timer } from "../engine/seams.ts"

/** Interrupts a run after `millis`, and until then tells every run inside how long is left. */
export const deadline = (millis: number): Timer => ({
  text: `deadline ${formatMillis(millis)}`,
  millis,
  around: (work, run) => {
    const { clock, startedAt } = run
    const outer = run.fiber.getRef(CurrentDeadline)
    const left = (): number => millis - Number(clock.monotonicTimeNanosUnsafe() - startedAt) / 1e6
    // A fiber forked inside can outlive the run, and must not be bound for ever by a deadline that has passed.
    const tooLate = (wait: number): boolean => (!run.ending && wait >= left()) || (outer?.(wait) ?? false)
    const expiry = Effect.suspend(() => Effect.as(Effect.sleep(left()), undefined))
    return Effect.raceFirst(Effect.exit(work), expiry).pipe(
      Effect.flatMap((exit) => exit ?? expire(run, millis)),
      Effect.onInterrupt(() => Effect.sync(() => (run.ending ??= "Cancelled"))),
      Effect.provideService(CurrentDeadline, tooLate)
    )
  }
})

const expire = (run: Run, millis: number): Exit.Exit<never, DeadlineExceededError> => {
  const message = `not done in ${formatMillis(millis)}`
  const exit = Exit.fail(new DeadlineExceededError({ message, deadline: millis, cause: valueOf(run.last) }))
  run.ending = "deadline"
  run.last = exit
  return exit
}
