// The options of the runners that start outside Effect.
import { check } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import type { Event, Exhausted } from "../../Event.ts"
import type { PromiseOptions } from "./public.ts"

/** Those options, without their types. */
export type Options = PromiseOptions<unknown, unknown, never>

/** Refuses a `context` option that is not a Context. */
export const checkContext = (context: unknown): void => {
  if (context !== undefined && !Context.isContext(context)) check.refuse("context", context, "an Effect Context")
}

/** Refuses bad options. */
export const checkOptions = (owner: string, options: Options, known: ReadonlyArray<string>): void => {
  const { context, orElse, signal, unref } = check.options(owner, options, known)
  if (orElse !== undefined) check.func("orElse", orElse)
  checkContext(context)
  if (unref !== undefined) check.oneOf("unref", unref, [true, false])
  if (signal !== undefined && typeof signal?.aborted !== "boolean") check.refuse("signal", signal, "an AbortSignal")
}

/** The option `orElse`, for one run. */
export interface Fallback {
  /** Must see the run's events. */
  readonly observe: (event: Event) => void
  /** Set once the run is exhausted. */
  call?: () => unknown
}

/** Makes a fallback. */
export const fallbackOf = (orElse: (exhausted: Exhausted) => unknown): Fallback => {
  const fallback: Fallback = {
    observe: (event) => {
      if (event._tag === "Exhausted") fallback.call = () => orElse(event)
    }
  }
  return fallback
}
