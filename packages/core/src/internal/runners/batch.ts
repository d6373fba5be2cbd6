// The runner for APIs that accept part of a batch.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { BatchIncompleteError } from "../../Errors.ts"
import type { Outcome } from "../../Event.ts"
import { enclosingOfFiber, markDoubtful, startWrite, type WriteReport } from "../engine/enclosing.ts"
import { type EffectTask, execute } from "../engine/loop.ts"
import { valueOf } from "../engine/outcome.ts"
import type { Enclosing } from "../policy/guards.ts"
import { derive, type Settings } from "../policy/settings.ts"
import type { BatchProgress } from "./public.ts"

type Items = ReadonlyArray<unknown>

/** Sends items, and gives those to send again. */
export type Send = (pending: Array<unknown>) => Work<Items>

/** Refuses the parts of a policy that would send an accepted item again. */
export const checkForBatch = (policy: Settings): void => {
  if (policy.guards.hedge) throw new TypeError("Retry.batch cannot hedge: two copies would each write the items")
  if (policy.retryOnResult) {
    throw new TypeError(
      "Retry.batch cannot use retryOnResult: `send` says what is sent again, by the items that it gives"
    )
  }
}

/** The items of one run. Its attempts give only counts, so no event or log can hold an item. */
class Batch {
  pending: Items
  lastError: unknown
  /** Once an item has been accepted, a run around this one must not start over. */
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
    // A copy, so that `send` may empty its array.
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
    // The value is not shown, as it may hold items.
    if (!Array.isArray(given)) throw new TypeError("Retry.batch's send must give an array of the items to send again")
    const left = [...given]
    // Otherwise growing and shrinking by turns would restart the count for ever.
    if (left.length > this.pending.length) throw new RangeError("Retry.batch's send gave more items than it was given")
    const accepted = this.pending.length - left.length
    this.pending = left
    if (accepted > 0) this.write.send()
    return (this.#progress = { accepted, remaining: left.length })
  }
}

const finish = ({ lastError, pending }: Batch, total: number, exit: Outcome): Work => {
  const isFailure = exit._tag === "Failure"
  if (isFailure && (Cause.hasDies(exit.cause) || !Cause.hasFails(exit.cause))) return exit
  if (pending.length === 0) return Effect.void
  const message = `${pending.length} of ${total} items were not accepted`
  const error = new BatchIncompleteError({ message, remaining: pending, cause: isFailure ? valueOf(exit) : lastError })
  // Even if this batch made no progress, an earlier one of the same job may have.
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
