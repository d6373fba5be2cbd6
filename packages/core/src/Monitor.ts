import { check } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import { isPromiseLike } from "effect/Predicate"
import type * as Event from "./Event.ts"
import { isSilent, logAt, withDetails } from "./internal/monitors/log.ts"
import { record } from "./internal/monitors/metrics.ts"
import { notify } from "./internal/monitors/notify.ts"
import { eventKeys, perEvent } from "./internal/monitors/perEvent.ts"
import type { Level, Monitor, Reaction } from "./internal/monitors/public.ts"
import { messageOf, stackOf } from "./internal/monitors/text.ts"

/** A monitor, what it may return, and the levels that it can log at. */
export type { Level, Monitor, Reaction } from "./internal/monitors/public.ts"

/** A choice for each kind of event: a value, or a function of the event. */
export interface PerEvent<T, in E = unknown, in A = unknown> {
  readonly retrying?: T | ((event: Event.Retrying<E, A>) => T) | undefined
  readonly fatal?: T | ((event: Event.Fatal<E, A>) => T) | undefined
  readonly exhausted?: T | ((event: Event.Exhausted<E, A>) => T) | undefined
  readonly succeeded?: T | ((event: Event.Succeeded<A>) => T) | undefined
  readonly cancelled?: T | ((event: Event.Cancelled) => T) | undefined
}

const levelsOf = (owner: string, levels: PerEvent<Level, never, never>): ((event: Event.Event) => Level) =>
  perEvent<Level>(
    owner,
    levels,
    { retrying: "Info", fatal: "Warn", exhausted: "Error", succeeded: "None", cancelled: "None" },
    ["Fatal", "Error", "Warn", "Info", "Debug", "Trace", "None"]
  )

/** The levels of `log`, and which lines have the details. Effect's stock logger prints several lines for each of those. */
export interface LogOptions<in E = unknown, in A = unknown> extends PerEvent<Level, E, A> {
  /** `"ending"` leaves the failure's stack out of the line of a retry. Default: `"always"`. */
  readonly stack?: "always" | "ending" | undefined
  /** The same for the `retry.*` annotations. Default: `"always"`. */
  readonly annotations?: "always" | "ending" | undefined
}

/**
 * Logs to Effect's Logger, with `retry.*` annotations and the cause. Default levels: Retrying at Info, Fatal at Warn,
 * Exhausted at Error, the others not at all. A silent retry is never logged.
 *
 * @example
 * // One line for each retry, and the details when the run fails.
 * Policy.make({ name: "fetchUser", monitor: Monitor.log({ stack: "ending", annotations: "ending" }) })
 */
export const log = <E = unknown, A = unknown>(options: LogOptions<E, A> = {}): Monitor<E, A> => {
  const known = [...eventKeys, "stack", "annotations"]
  const { annotations = "always", stack = "always", ...levels } = check.options("Monitor.log", options, known)
  const isAlways = (option: string, value: string): boolean =>
    check.oneOf(option, value, ["always", "ending"]) === "always"
  const write = withDetails(isAlways("stack", stack), isAlways("annotations", annotations))
  return logAt(levelsOf("Monitor.log", levels), write)
}

/** What `console`, pino and winston have in common. */
export type LoggerLike = Record<"debug" | "info" | "warn" | "error", (message: string) => unknown>

const methods = { Fatal: "error", Error: "error", Warn: "warn", Info: "info", Debug: "debug", Trace: "debug" } as const

/** Logs one line an event to another logger, at the levels of `log`. Fatal goes to `error`, and Trace to `debug`. */
export const logger = <E = unknown, A = unknown>(
  target: LoggerLike,
  levels: PerEvent<Level, E, A> = {}
): Monitor<E, A> => {
  for (const method of Object.values(methods)) check.func(`the logger's ${method}`, target?.[method])
  const levelOf = levelsOf("Monitor.logger", levels)
  return (event) => {
    const level = isSilent(event) ? "None" : levelOf(event)
    return level === "None" ? undefined : awaitable(target[methods[level]](messageOf(event)))
  }
}

/** What `print` writes of an event: nothing, its line, or its line and the failure's stack. */
export type Action = "nothing" | "message" | "stack"

/**
 * Writes lines to anything with `write`, such as `process.stderr` or a file stream. Default: `"message"` for Retrying,
 * Fatal and Exhausted, and `"nothing"` for the others. A silent retry is never written.
 */
export const print = <E = unknown, A = unknown>(
  writable: { readonly write: (text: string) => unknown },
  actions: PerEvent<Action, E, A> = {}
): Monitor<E, A> => {
  check.func("the writable's write", writable?.write)
  const actionOf = perEvent<Action>(
    "Monitor.print",
    actions,
    { retrying: "message", fatal: "message", exhausted: "message", succeeded: "nothing", cancelled: "nothing" },
    ["nothing", "message", "stack"]
  )
  return (event) => {
    const action = isSilent(event) ? "nothing" : actionOf(event)
    if (action === "nothing") return undefined
    return awaitable(writable.write(`${messageOf(event)}\n${action === "stack" ? stackOf(event) : ""}`))
  }
}

const awaitable = (result: unknown): Reaction => (isPromiseLike(result) ? result : undefined)

/** The callbacks of `on`. */
export interface Handlers<in E = unknown, in A = unknown, out R = never> {
  readonly Retrying?: ((event: Event.Retrying<E, A>) => Reaction<R>) | undefined
  readonly Succeeded?: ((event: Event.Succeeded<A>) => Reaction<R>) | undefined
  readonly Fatal?: ((event: Event.Fatal<E, A>) => Reaction<R>) | undefined
  readonly Exhausted?: ((event: Event.Exhausted<E, A>) => Reaction<R>) | undefined
  readonly Cancelled?: ((event: Event.Cancelled) => Reaction<R>) | undefined
  /** Gets whichever closing event there is, after that event's own callback. */
  readonly Ended?: ((event: Event.Ended<E, A>) => Reaction<R>) | undefined
}

/** Calls back by the kind of event. */
export const on = <E = unknown, A = unknown, R = never>(handlers: Handlers<E, A, R>): Monitor<E, A, R> => {
  const own = {
    ...check.options("Monitor.on", handlers, ["Retrying", "Succeeded", "Fatal", "Exhausted", "Cancelled", "Ended"])
  }
  for (const [tag, handler] of Object.entries(own)) if (handler !== undefined) check.func(tag, handler)
  return all<E, A, R>([
    // The callback under each tag takes that tag's event.
    (event) => own[event._tag]?.(event as never),
    (event) => (event._tag === "Retrying" ? undefined : own.Ended?.(event))
  ])
}

/**
 * Tells each monitor in turn, even if another fails. An `undefined` entry, such as the `monitor` of a policy that has
 * none, is skipped.
 */
export const all = <E = unknown, A = unknown, R = never>(
  monitors: ReadonlyArray<Monitor<E, A, R> | undefined>
): Monitor<E, A, R> => {
  const each = check.array("Monitor.all", monitors, (option, monitor) =>
    monitor === undefined ? none : check.func(option, monitor)
  )
  return (event) => Effect.forEach(each, (monitor) => notify(monitor, event) ?? Effect.void, { discard: true })
}

/**
 * Updates Effect Metrics: `reprise_attempts_total` and `reprise_wait_milliseconds` by `name`, and `reprise_runs_total` by
 * `name` and `reason`. A run's attempts are added when it ends.
 */
export const metrics: Monitor = record

/** Tells no one. */
export const none: Monitor = () => {}
