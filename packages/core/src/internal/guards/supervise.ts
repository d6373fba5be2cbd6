// Runs work in a child fiber, so that a timeout can interrupt it without interrupting the caller.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Outcome } from "../../Event.ts"

type AnyFiber = Fiber.Fiber<unknown, unknown>

/** How work is supervised. */
export interface Supervision {
  /**
   * Starts the timer, and returns its cancel function. It is not called if the work ends synchronously. When the timer
   * calls `ring`, the work is interrupted, and the outcome passed to `ring` is used in its place.
   */
  readonly arm: (ring: (outcome: Outcome) => void) => () => void
  /** Called when the caller is interrupted, before the work is. */
  readonly interrupting: () => void
  /** Lets the fibers that the work forks live as long as the caller's, as they would if the caller had forked them. */
  readonly keepsChildren: boolean
}

const atOnce = { startImmediately: true }

/**
 * Returns the work's outcome, or the timer's if the timer interrupted it. Either way, the work's finalizers have run.
 */
export const supervise = (work: Work, { arm, interrupting, keepsChildren }: Supervision): Work<Outcome> =>
  Effect.uninterruptibleMask((restore) => {
    let exit: Outcome | undefined
    let cut: Outcome | undefined
    let disarm: (() => void) | undefined
    let wake: ((outcome: Work<Outcome>) => void) | undefined

    const finish = (own: Outcome): undefined => {
      exit = own
      disarm?.()
      disarm = undefined
      // If the work finished by itself after the timer fired, keep its own outcome.
      wake?.(Effect.succeed(cut && Exit.hasInterrupts(own) ? cut : own))
    }

    const body = keepsChildren ? Effect.awaitAllChildren(Effect.onExitPrimitive(work, finish)) : work
    return Effect.flatMap(Effect.forkChild(body, atOnce), (child) => {
      if (!keepsChildren) child.addObserver(finish)
      const outcome = Effect.callback<Outcome, unknown>((resume) => {
        if (exit) return resume(Effect.succeed(exit))
        wake = resume
        disarm = arm((given) => {
          cut = given
          child.interruptUnsafe()
        })
      })
      return Effect.onExitPrimitive(restore(outcome), (waited) => {
        if (waited._tag === "Success") return undefined
        interrupting()
        disarm?.()
        disarm = undefined
        return interruptAll([child], waited.cause)
      })
    })
  })

/**
 * Interrupts fibers on behalf of the interruptor in `cause`, and waits for them. Fails with any defect in their
 * cleanup.
 */
export const interruptAll = (fibers: ReadonlyArray<AnyFiber>, cause: Cause.Cause<unknown>): Work<void> => {
  const [interruptor] = Cause.interruptors(cause)
  for (const fiber of fibers) fiber.interruptUnsafe(interruptor)
  return Effect.flatMap(Fiber.awaitAll(fibers), (exits) => {
    const defects = exits.flatMap((exit) =>
      exit._tag === "Failure" ? exit.cause.reasons.filter(Cause.isDieReason) : []
    )
    return defects.length > 0 ? Effect.failCause(Cause.fromReasons(defects)) : Effect.void
  })
}
