// Writes events to Effect's Logger.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { CurrentLoggers, defaultLogger } from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type { Event } from "../../Event.ts"
import type { Level } from "./public.ts"
import { causeOf, messageOf, oneLine, printable } from "./text.ts"

/** An event's attributes, for logs and spans. They never include text from an error. */
export const annotationsOf = (event: Event): Record<string, unknown> => ({
  "retry.name": oneLine(event.name ?? "operation"),
  "retry.event": event._tag,
  "retry.attempts": event.attempts,
  "retry.elapsed_ms": Math.round(event.elapsed),
  ...(event._tag === "Retrying" && { "retry.delay_ms": Math.round(event.delay) }),
  ...(event._tag === "Exhausted" && { "retry.reason": event.reason })
})

/** Whether an event is a silent retry. */
export const isSilent = (event: Event): boolean => event._tag === "Retrying" && event.silent

/** Whether a message at this level passes the minimum log level. */
export const isLogged = (level: LogLevel.Severity, minimum: LogLevel.LogLevel = "All"): boolean =>
  LogLevel.getOrdinal(level) >= LogLevel.getOrdinal(minimum)

type Write = (level: LogLevel.Severity, event: Event) => Effect.Effect<void>

/**
 * Logs an event with its cause. Effect's default logger prints the cause next, so there the message omits the failure.
 */
const withCause: Write = (level, event) => {
  const cause = printable(causeOf(event))
  const isPrintedNext = cause.reasons.length > 0 && Fiber.getCurrent()?.getRef(CurrentLoggers).has(defaultLogger)
  return Effect.logWithLevel(level)(messageOf(event, !isPrintedNext), cause)
}

const inFull: Write = (level, event) => Effect.annotateLogs(withCause(level, event), annotationsOf(event))

/** Logs `Retrying` with or without its stack and annotations. A run's last event always has both. */
export const withDetails =
  (stack: boolean, annotations: boolean): Write =>
  (level, event) => {
    if (event._tag !== "Retrying") return inFull(level, event)
    const line = stack ? withCause(level, event) : Effect.logWithLevel(level)(messageOf(event))
    return annotations ? Effect.annotateLogs(line, annotationsOf(event)) : line
  }

/** A monitor that logs each event at its level. It formats nothing that the minimum level would drop. */
export const logAt =
  (levelOf: (event: Event) => Level, write = inFull) =>
  (event: Event): Effect.Effect<void> | undefined => {
    const level = isSilent(event) ? "None" : levelOf(event)
    if (level === "None" || !isLogged(level, Fiber.getCurrent()?.cache.minimumLogLevel)) return undefined
    return write(level, event)
  }
