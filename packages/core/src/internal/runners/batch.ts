// The runner for APIs that accept part of a batch.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { BatchIncompleteError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { loop } from "../engine/loop.ts"
import { begin } from "../engine/steps.ts"
import { type Judge, type Judgement, valueOf } from "../engine/task.ts"
import { thrownBy } from "../monitors/text.ts"
import { derive, type Settings } from "../policy/settings.ts"
import { isWrite } from "../writes/doubt.ts"
import { Write } from "../writes/write.ts"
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
    /** Whether every call so far is known to have had no effect. */
    let isUntouched = true
    let lastError: unknown
    let write: Write | undefined

    // An attempt's result holds only counts, so that no item can reach an event or a log.
    const count = (handedBack: Items): BatchProgress => {
      const left = leftOf(handedBack, pending)
      accepted = pending.length - left.length
      pending = left
      if (accepted > 0 && write) write.state = "sent"
      else if (isUntouched) write?.refuse()
      isUntouched &&= accepted === 0
      return { accepted, remaining: left.length }
    }

    const review = (outcome: Outcome, judge: Judge): Judgement => {
      const judgement = judge(outcome)
      if (outcome._tag === "Failure") {
        lastError = valueOf(outcome)
        // A policy for writes retries only what had no effect.
        isUntouched &&= isWrite(run) && !judgement.ending
        if (isUntouched) write?.refuse()
      }
      if (judgement.ending !== "Succeeded" || pending.length === 0) return judgement
      run.restart()
      return { outcome, ending: undefined, health: "progress" }
    }

    const incomplete = (cause: unknown): BatchIncompleteError => {
      const message = `${pending.length} of ${items.length} items were not accepted`
      const error = new BatchIncompleteError({ message, remaining: pending, cause })
      // Even if this batch made no progress, an earlier one of the same job may have. Only a gate would know.
      if (!isUntouched || !write?.isGated()) write?.fail(error)
      return error
    }

    const finish = (given: Outcome): Work => {
      // The deadline of `Retry.within` comes as a defect, but a batch has an error for it.
      const exit = run.link.within && run.end?.ending === "deadline" ? run.end.shown : given
      if (exit._tag === "Success") return pending.length === 0 ? Effect.void : Effect.fail(incomplete(lastError))
      const { cause } = exit
      if (!Cause.hasDies(cause)) return Cause.hasFails(cause) ? Effect.fail(incomplete(valueOf(exit))) : exit
      // Under a Promise runner, a defect becomes a rejection that would be retried.
      write?.fail(thrownBy(cause))
      // Effect turns an error into a defect if a finalizer dies too, so one defect alone is the only plain bug.
      if (cause.reasons.length === 1) return exit
      const error = incomplete(valueOf(exit))
      const added = Cause.hasFails(cause) ? Cause.makeFailReason(error) : Cause.makeDieReason(error)
      return Effect.failCause(Cause.fromReasons([...cause.reasons.filter(({ _tag }) => _tag !== "Fail"), added]))
    }

    const run = begin({ review }, derive(given, { retryOnResult: () => accepted === 0 }), fiber.context)
    const attempt = Effect.suspend(() => {
      write ??= new Write(run)
      write.passGates()
      // Pass a copy, so that `send` is free to modify its array.
      return Effect.map(send([...pending]), count)
    })
    return Effect.onExitPrimitive(Effect.flatMap(Effect.exit(loop(run, fiber, attempt)), finish), (exit) => {
      write?.end(Exit.hasInterrupts(exit))
      return undefined
    })
  })
