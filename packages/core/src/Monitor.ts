import { check, typed } from "@reprise/schedules/internal"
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

/**
 * A setting for each kind of event, such as its log level. Give a value, or a function that chooses one from the event.
 */
export interface PerEvent<T, in E = unknown, in A = unknown> {
  readonly retrying?: T | ((event: Event.Retrying<E, A>) => T) | undefined
  readonly fatal?: T | ((event: Event.Fatal<E, A>) => T) | undefined
  readonly exhausted?: T | ((event: Event.Exhausted<E, A>) => T) | undefined
  readonly succeeded?: T | ((event: Event.Succeeded<A>) => T) | undefined
  readonly cancelled?: T | ((event: Event.Cancelled) => T) | undefined
}

// From a callback that takes any `Event`, TypeScript would match `Succeeded` against `Retrying`, and infer `never` as
// the error. So the functions below hide `E` from their options as `[E][Z]`, and infer it from this type, which
// compares whole events. `Z` is always 0, so the type itself demands nothing.
/** Infers the type of the errors from the callbacks under `Keys`. */
type Inferring<Keys extends string, E, Z> = Z extends 0 ? unknown : { [K in Keys]?: (event: Event.Event<E>) => unknown }

/** The settings of `PerEvent` whose events can hold an error. */
type Failing = "retrying" | "fatal" | "exhausted"

const levelsOf = (owner: string, levels: PerEvent<Level, never, never>): ((event: Event.Event) => Level) =>
  perEvent<Level>(
    owner,
    levels,
    { retrying: "Info", fatal: "Warn", exhausted: "Error", succeeded: "None", cancelled: "None" },
    ["Fatal", "Error", "Warn", "Info", "Debug", "Trace", "None"]
  )

/**
 * The options of `log`: a level for each kind of event, and how much detail to include. Effect's default logger prints
 * several lines for a stack or for annotations.
 */
export interface LogOptions<in E = unknown, in A = unknown> extends PerEvent<Level, E, A> {
  /**
   * When to log the failure's stack. With `"ending"`, it is logged when the run ends but not for each retry. Default:
   * `"always"`.
   */
  readonly stack?: "always" | "ending" | undefined
  /**
   * When to add the `retry.*` annotations. With `"ending"`, they are added when the run ends but not for each retry.
   * Default: `"always"`.
   */
  readonly annotations?: "always" | "ending" | undefined
}

/**
 * Logs events to Effect's Logger, with the failure's cause and these annotations:
 *
 * - `retry.name`: the policy's name, or "operation".
 * - `retry.event`: the event's `_tag`.
 * - `retry.attempts`: the calls so far.
 * - `retry.elapsed_ms`: the time since the run began.
 * - `retry.delay_ms`: the coming wait, for `Retrying` only.
 * - `retry.reason`: why the run gave up, for `Exhausted` only.
 *
 * By default it logs `Retrying` at Info, `Fatal` at Warn and `Exhausted` at Error, and no other events. A retry that
 * was classified as `"retrySilently"` is never logged. Like `logger` and `print`, it escapes control characters in an
 * error's text, cuts long text, and keeps `Redacted` values hidden.
 *
 * With any monitor or none, each retry also adds an event named `retry` to the current span, with these annotations and
 * `error.type`. A Promise run has a span only through its `context` option or that of `Retry.within`.
 *
 * @example
 * // One line for each retry, and the details when the run fails.
 * Policy.make({ name: "fetchUser", monitor: Monitor.log({ stack: "ending", annotations: "ending" }) })
 */
export const log = <E = unknown, A = unknown, Z extends 0 = 0>(
  options: LogOptions<[E][Z], A> & Inferring<Failing, E, Z> = typed({})
): Monitor<E, A> => {
  const known = [...eventKeys, "stack", "annotations"]
  const { annotations = "always", stack = "always", ...levels } = check.options("Monitor.log", options, known)
  const isAlways = (option: string, value: string): boolean =>
    check.oneOf(option, value, ["always", "ending"]) === "always"
  const write = withDetails(isAlways("stack", stack), isAlways("annotations", annotations))
  return logAt(levelsOf("Monitor.log", levels), write)
}

/** A logger with the methods that `console`, pino and winston have in common. */
export type LoggerLike = Record<"debug" | "info" | "warn" | "error", (message: string) => unknown>

const methods = { Fatal: "error", Error: "error", Warn: "warn", Info: "info", Debug: "debug", Trace: "debug" } as const

/**
 * Logs events to a logger such as `console`, pino or winston, with one message for each. The default levels are those
 * of `log`. The level `"Fatal"` calls the logger's `error`, and `"Trace"` calls its `debug`.
 *
 * @example
 * Policy.make({ name: "fetchUser", monitor: Monitor.logger(console) })
 */
export const logger = <E = unknown, A = unknown, Z extends 0 = 0>(
  target: LoggerLike,
  levels: PerEvent<Level, [E][Z], A> & Inferring<Failing, E, Z> = typed({})
): Monitor<E, A> => {
  for (const method of Object.values(methods)) check.func(`the logger's ${method}`, target?.[method])
  const levelOf = levelsOf("Monitor.logger", levels)
  return (event) => {
    const level = isSilent(event) ? "None" : levelOf(event)
    return level === "None" ? undefined : awaitable(target[methods[level]](messageOf(event)))
  }
}

/** What `print` writes for an event: nothing, a message, or a message and the failure's stack. */
export type Action = "nothing" | "message" | "stack"

/**
 * Writes events as text to anything with a `write` method, such as `process.stderr` or a file stream.
 *
 * By default it writes a message for `Retrying`, `Fatal` and `Exhausted`, and nothing for other events. A retry that
 * was classified as `"retrySilently"` is never written.
 */
export const print = <E = unknown, A = unknown, Z extends 0 = 0>(
  writable: { readonly write: (text: string) => unknown },
  actions: PerEvent<Action, [E][Z], A> & Inferring<Failing, E, Z> = typed({})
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

/** The callbacks of `on`, one for each kind of event. */
export interface Handlers<in E = unknown, in A = unknown, out R = never> {
  readonly Retrying?: ((event: Event.Retrying<E, A>) => Reaction<R>) | undefined
  readonly Succeeded?: ((event: Event.Succeeded<A>) => Reaction<R>) | undefined
  readonly Fatal?: ((event: Event.Fatal<E, A>) => Reaction<R>) | undefined
  readonly Exhausted?: ((event: Event.Exhausted<E, A>) => Reaction<R>) | undefined
  readonly Cancelled?: ((event: Event.Cancelled) => Reaction<R>) | undefined
  /** Called when the run ends in any way, after the callback for that particular event. */
  readonly Ended?: ((event: Event.Ended<E, A>) => Reaction<R>) | undefined
}

/**
 * Makes a monitor from your own callbacks, one for each kind of event that you care about.
 *
 * @example
 * Monitor.on({ Retrying: (event) => console.log(`Retrying in ${event.delay} ms`) })
 */
export const on = <E = unknown, A = unknown, R = never, Z extends 0 = 0>(
  handlers: Handlers<[E][Z], A, R> & Inferring<Capitalize<Failing> | "Ended", E, Z>
): Monitor<E, A, R> => {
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
 * Combines several monitors into one. They are called in order, and a failure in one does not stop the others. An
 * `undefined` entry is skipped, so you can include the `monitor` of a policy that may have none.
 *
 * @example
 * Policy.make({ monitor: Monitor.all([Monitor.log(), Monitor.metrics]) })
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
 * Records these Effect Metrics, each with the policy's name as the label `name`:
 *
 * - `reprise_retries_total`: a counter of retries, with the label `error_type`.
 * - `reprise_runs_total`: a counter of ended runs. Its label `reason` is `succeeded`, `fatal`, `cancelled` or an
 *   `Event.Reason`.
 * - `reprise_attempts_total`: a counter of calls, including hedged copies. They are added when their run ends.
 * - `reprise_wait_milliseconds`: a histogram of the waits between attempts.
 *
 * `error_type`, like a span's `error.type`, is the error's HTTP status, or else its code, tag, name or class. It is
 * never a message, so a failure that is a string counts as `_OTHER`.
 *
 * A metric registry gets at most 1,000 names and 100 error types. Later ones are counted as `_OTHER`. If you provide
 * your own registry, pass it to Promise runs in their `context` option or that of `Retry.within`.
 */
export const metrics: Monitor = record

/** A monitor that does nothing. Use it to turn off the default logging. */
export const none: Monitor = () => {}
