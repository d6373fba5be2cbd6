// Sees an interruption that an uninterruptible region is holding back.
import * as Fiber from "effect/Fiber"

type AnyFiber = Fiber.Fiber<unknown, unknown>

/**
 * Whether a fiber has been interrupted, but is still running. Effect's public API can tell only from inside the fiber,
 * and a `fetch` ends outside it, so this reads a private field. If that field is gone, it assumes the worst.
 */
export const isBeingInterrupted = (fiber: AnyFiber | undefined): boolean =>
  fiber !== undefined && !fiber.pollUnsafe() && (!("_interruptedCause" in fiber) || !!fiber._interruptedCause)

/** The running fiber, unless it has been interrupted already, as it has in a finalizer after a timeout. */
export const uninterruptedFiber = (): AnyFiber | undefined => {
  const fiber = Fiber.getCurrent()
  return fiber && "_interruptedCause" in fiber && fiber._interruptedCause ? undefined : fiber
}

/** Whether the running fiber is in a finalizer, or another uninterruptible region. Effect's types do not show this field. */
export const isUninterruptible = (): boolean => Object(Fiber.getCurrent()).interruptible === false
