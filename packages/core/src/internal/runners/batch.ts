// The runner for APIs that accept part of a batch.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { BatchIncompleteError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { loop } from "../engine/loop.ts"
import { begin } from "../engine/steps.ts"
import { type Judge, type Judgement, valueOf } from "../engine/task.ts"
import { thrownBy } from "../monitors/text.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { markDoubtful, Write } from "../writes/write.ts"
import type { BatchProgress } from "./public.ts"

type Items = ReadonlyArray<unknown>

/** Sends items, and returns those that must be sent again. */
export type Send = (pending: Array<unknown>) => Work<Items>

/** The items that `send` has handed back. */
const leftOf = (given: Items, pending: Items): Items => {
  // The message leaves out the value, because it may hold the user's items.
  if (!Array.isArray(given)) throw new TypeError("Retry.batch's send must give an array of the items to send again")
  // Otherwise a list that grew and shrank by turns would look like progress, and reset the attempts for ever.
  if (given.length > pending.length) throw new RangeError("Retry.batch's send gave more items than it was given")
  return [...given]
}

/** Sends items until none is left, or the policy gives up. */
export const batch = (items: Items, send: Send, given: Settings): Work =>
  Effect.withFiber((fiber) => {
    if (items.length === 0) return Effect.void
    let pending = items
    let accepted = 0
    let lastError: unknown

    // An attempt's result holds only counts, so that no item can reach an event or a log.
    const count = (handedBack: Items): BatchProgress => {
      const left = leftOf(handedBack, pending)
      accepted = pending.length - left.length
      pending = left
      if (accepted > 0) write.send()
      return { accepted, remaining: left.length }
    }

    const review = (outcome: Outcome, judge: Judge): Judgement => {
      const judgement = judge(outcome)
      if (outcome._tag === "Failure") lastError = valueOf(outcome)
      if (judgement.ending !== "Succeeded" || pending.length === 0) return judgement
      run.restart()
      return { outcome, ending: undefined, health: "progress" }
    }

    const finish = (exit: Outcome): Work => {
      const isFailure = exit._tag === "Failure"
      // Under a Promise runner, a defect becomes a rejection that would be retried.
      if (isFailure && Cause.hasDies(exit.cause)) markDoubtful(thrownBy(exit.cause))
      if (isFailure && (Cause.hasDies(exit.cause) || !Cause.hasFails(exit.cause))) return exit
      if (pending.length === 0) return Effect.void
      const message = `${pending.length} of ${items.length} items were not accepted`
      const cause = isFailure ? valueOf(exit) : lastError
      const error = new BatchIncompleteError({ message, remaining: pending, cause })
      // Stop enclosing runs from retrying. Even if this batch made no progress, an earlier one of the same job may have.
      markDoubtful(error)
      return Effect.fail(error)
    }

    const run = begin({ review }, derive(given, { retryOnResult: () => accepted === 0 }), fiber.context)
    const write = new Write(run.link.outer)
    // Pass a copy, so that `send` is free to modify its array.
    const attempt = Effect.suspend(() => Effect.map(send([...pending]), count))
    return Effect.onExitPrimitive(Effect.flatMap(Effect.exit(loop(run, fiber, attempt)), finish), (exit) => {
      write.end(exit._tag === "Failure" && Cause.hasInterrupts(exit.cause))
      return undefined
    })
  })
