// The options of the runners that are called from outside Effect, such as `Retry.promise` and `Retry.sync`.
import { check } from "@reprise/schedules/internal"
import * as Context from "effect/Context"
import type { Exhausted } from "../../Event.ts"
import { observe } from "../engine/events.ts"
import type { Run } from "../engine/run.ts"
import type { PromiseOptions } from "./public.ts"

/** Those options, without their types. */
export type Options = PromiseOptions<unknown, unknown, never>

/** Throws if the `context` option is not a Context. */
export const checkContext = (context: unknown): void => {
  if (context !== undefined && !Context.isContext(context)) check.refuse("context", context, "an Effect Context")
}

/** Throws if an option is unknown or invalid. */
export const checkOptions = (owner: string, options: Options, known: ReadonlyArray<string>): void => {
  const { context, orElse, signal, unref } = check.options(owner, options, known)
  if (orElse !== undefined) check.func("orElse", orElse)
  checkContext(context)
  if (unref !== undefined) check.oneOf("unref", unref, [true, false])
  if (signal !== undefined && typeof signal?.aborted !== "boolean") check.refuse("signal", signal, "an AbortSignal")
}

/** The option `orElse`, for one run. `call` is set once the run is exhausted. */
export const fallbackOf = (run: Run, orElse: (exhausted: Exhausted) => unknown): { call?: () => unknown } => {
  const fallback: { call?: () => unknown } = {}
  observe(run, (event) => {
    if (event._tag === "Exhausted") fallback.call = () => orElse(event)
  })
  return fallback
}
