// The option `repeatWrites: false`. Each attempt has a gate, which every write inside it must pass.
import { shared } from "@reprise/schedules/internal"
import * as Context from "effect/Context"

/** The gates around some code, if there are any. */
export type Gates = ReadonlyArray<Gate> | undefined

/** Counts one attempt's writes, and refuses them once the attempt has been abandoned. */
export class Gate {
  /** The writes that have been sent, and not refused. */
  sent = 0
  /** "done" if the attempt was the run's last, and was not abandoned. Such a gate no longer matters. */
  state: "open" | "abandoned" | "done" = "open"

  constructor() {
    shared.hasGates = true
  }
}

/** Throws if the attempt of any of these gates has been abandoned. */
export const checkGates = (gates: Gates): void => {
  if (!gates?.some((gate) => gate.state === "abandoned")) return
  throw new Error(
    "This write was not sent, because a run with repeatWrites: false has abandoned the attempt that made it. " +
      "If it is a finalizer's, close each attempt's Scope inside the run."
  )
}

/** Joins lists of gates, and drops those that no longer matter. */
export const joinGates = (...lists: ReadonlyArray<Gates>): Gates =>
  [...new Set(lists.flatMap((gates) => gates ?? []))].filter((gate) => gate.state !== "done")

const isGatesKey = (key: string): boolean => key.startsWith("@reprise/core/Run/gates/")

/** The gates in a context. */
export const gatesIn = (context: Context.Context<never> | undefined): Gates => {
  if (!context || !shared.hasGates) return undefined
  return joinGates(...[...context.mapUnsafe].flatMap(([key, gates]) => (isGatesKey(key) ? [gates] : [])))
}

/** Adds gates to a context under a key of their own, so that providing another context can never hide them. */
export const withGates = (context: Context.Context<never>, gates: Gates): Context.Context<never> => {
  const others = [...context.mapUnsafe].filter(([key]) => !isGatesKey(key))
  const key = `@reprise/core/Run/gates/${++shared.runsBegun}`
  return Context.makeUnsafe(new Map([...others, [key, joinGates(gatesIn(context), gates)]]))
}
