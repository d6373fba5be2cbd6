// Runs work in one fiber of its own, so that it can be cut short without interrupting the caller.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { Outcome } from "../../Event.ts"

type AnyFiber = Fiber.Fiber<unknown, unknown>

/** How work is supervised. */
export interface Supervision {
  /** Sets the timer, which is needed only if the work does not end at once. `ring` gets the outcome of a cut. */
  readonly arm: (ring: (outcome: Outcome) => void) => () => void
  /** Is told before the caller's own interruption is passed on. */
  readonly interrupting: () => void
  /** Lets the fibers that the work forks live as long as the caller's, as they would if the caller had forked them. */
  readonly keepsChildren: boolean
}

const atOnce = { startImmediately: true }

/** Gives the work's outcome, or that of the cut. Either way, the work's finalizers have run. */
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
      // Work that ended by itself, though late, keeps its outcome.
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

/** Interrupts fibers as `cause` interrupted their caller, and waits. A defect in their cleanup is the caller's. */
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
