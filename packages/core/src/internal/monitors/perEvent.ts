// Reads options that give one value, such as a log level, for each kind of event.
import { check } from "@reprise/schedules/internal"
import type { Event } from "../../Event.ts"

const keys = {
  Retrying: "retrying",
  Fatal: "fatal",
  Exhausted: "exhausted",
  Succeeded: "succeeded",
  Cancelled: "cancelled"
} as const

/** The option name for each kind of event. */
export const eventKeys: ReadonlyArray<string> = /* @__PURE__ */ Object.values(keys)

type Key = (typeof keys)[keyof typeof keys]

/** Checks the choice for each kind of event, and returns a function that gives the choice for an event. */
export const perEvent = <T extends string>(
  owner: string,
  given: { readonly [K in Key]?: T | ((event: never) => T) | undefined },
  defaults: Record<Key, T>,
  allowed: ReadonlyArray<T>
): ((event: Event) => T) => {
  const choices = { ...check.options(owner, given, eventKeys) }
  for (const [key, choice] of Object.entries(choices)) {
    if (choice !== undefined && typeof choice !== "function") check.oneOf(key, choice, allowed)
  }
  return (event) => {
    const key = keys[event._tag]
    const choice = choices[key] ?? defaults[key]
    // The cast is safe because the function under each key takes that key's kind of event.
    return typeof choice === "function" ? check.oneOf(key, choice(event as never), allowed) : choice
  }
}
