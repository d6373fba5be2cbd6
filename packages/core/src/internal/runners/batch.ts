// The runner for APIs that accept part of a batch.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { BatchIncompleteError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { enclosingOfFiber, markDoubtful, startWrite, type WriteReport } from "../engine/enclosing.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import { valueOf } from "../engine/outcome.ts"
import { thrownBy } from "../monitors/text.ts"
import type { Enclosing } from "../policy/guards.ts"
import { derive, type Settings } from "../policy/settings.ts"
import type { BatchProgress } from "./public.ts"

type Items = ReadonlyArray<unknown>

/** Sends items, and returns those that must be sent again. */
export type Send = (pending: Array<unknown>) => Work<Items>

/** Throws if the policy has a part that could send an accepted item again. */
export const checkForBatch = (policy: Settings): void => {
  if (policy.guards.hedge) throw new TypeError("Retry.batch cannot hedge: two copies would each write the items")
  if (policy.retryOnResult) {
    throw new TypeError(
      "Retry.batch cannot use retryOnResult: `send` says what is sent again, by the items that it gives"
    )
  }
}

/** The state of one batch. An attempt's result holds only counts, so that no item can reach an event or a log. */
class Batch {
  pending: Items
  lastError: unknown
  /** Tells the enclosing runs not to repeat the batch once an item has been accepted. */
  readonly write: WriteReport
  #progress: BatchProgress | undefined
  readonly #send: Send

  constructor(items: Items, send: Send, outer: Enclosing | undefined) {
    this.pending = items
    this.#send = send
    this.write = startWrite(outer)
  }

  get isStuck(): boolean {
    return this.#progress?.accepted === 0
  }

  readonly task: EffectTask = {
    // Pass a copy, so that `send` is free to modify its array.
    call: () => Effect.suspend(() => Effect.map(this.#send([...this.pending]), (left) => this.#take(left))),
    resultOf: (outcome) =>
      outcome._tag === "Success" && !this.isStuck && this.pending.length > 0 ? "progress" : undefined,
    overrule: (ruling, outcome, run) => {
      if (outcome._tag === "Failure") this.lastError = valueOf(outcome)
      if (ruling !== "Succeeded" || this.pending.length === 0) return ruling
      run.restart()
      return "retry"
    }
  }

  #take(given: Items): BatchProgress {
    // The message leaves out the value, because it may hold the user's items.
    if (!Array.isArray(given)) throw new TypeError("Retry.batch's send must give an array of the items to send again")
    const left = [...given]
    // Otherwise a list that grew and shrank by turns would look like progress, and reset the attempts for ever.
    if (left.length > this.pending.length) throw new RangeError("Retry.batch's send gave more items than it was given")
    const accepted = this.pending.length - left.length
    this.pending = left
    if (accepted > 0) this.write.send()
    return (this.#progress = { accepted, remaining: left.length })
  }
}

const finish = ({ lastError, pending }: Batch, total: number, exit: Outcome): Work => {
  const isFailure = exit._tag === "Failure"
  // Under a Promise runner, a defect becomes a rejection that would be retried.
  if (isFailure && Cause.hasDies(exit.cause)) markDoubtful(thrownBy(exit.cause))
  if (isFailure && (Cause.hasDies(exit.cause) || !Cause.hasFails(exit.cause))) return exit
  if (pending.length === 0) return Effect.void
  const message = `${pending.length} of ${total} items were not accepted`
  const error = new BatchIncompleteError({ message, remaining: pending, cause: isFailure ? valueOf(exit) : lastError })
  // Stop enclosing runs from retrying. Even if this batch made no progress, an earlier one of the same job may have.
  markDoubtful(error)
  return Effect.fail(error)
}

/** Sends items until none is left, or the policy gives up. */
export const batch = (items: Items, send: Send, given: Settings): Work =>
  Effect.withFiber((fiber) => {
    if (items.length === 0) return Effect.void
    const state = new Batch(items, send, enclosingOfFiber(fiber))
    const policy = derive(given, { retryOnResult: () => state.isStuck })
    const sent = Effect.flatMap(Effect.exit(execute(state.task, policy)), (exit) => finish(state, items.length, exit))
    return Effect.onExitPrimitive(sent, (exit) => {
      state.write.end(exit._tag === "Failure" && Cause.hasInterrupts(exit.cause))
      return undefined
    })
  })
