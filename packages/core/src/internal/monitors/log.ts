// Writes events to Effect's Logger.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { CurrentLoggers, defaultLogger } from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type { Event } from "../../Event.ts"
import type { Level } from "./public.ts"
import { causeOf, messageOf, oneLine, printable } from "./text.ts"

/** An event's facts, for logs and spans. They hold no text from an error. */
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

/** Whether a logger would keep a line at this level. */
export const isLogged = (level: LogLevel.Severity, minimum: LogLevel.LogLevel = "All"): boolean =>
  LogLevel.getOrdinal(level) >= LogLevel.getOrdinal(minimum)

type Write = (level: LogLevel.Severity, event: Event) => Effect.Effect<void>

/** Effect's stock logger prints the cause straight after the message, so there the message must not name the failure too. */
const withCause: Write = (level, event) => {
  const cause = printable(causeOf(event))
  const isPrintedNext = cause.reasons.length > 0 && Fiber.getCurrent()?.getRef(CurrentLoggers).has(defaultLogger)
  return Effect.logWithLevel(level)(messageOf(event, !isPrintedNext), cause)
}

const inFull: Write = (level, event) => Effect.annotateLogs(withCause(level, event), annotationsOf(event))

/** Writes a retry with or without its stack and its annotations. An ending always has both. */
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
