// Writes events to Effect's Logger, and to its tracing spans.
import { field } from "@reprise/schedules/internal"
import type { Clock } from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { CurrentLoggers, defaultLogger, tracerLogger } from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type { Span } from "effect/Tracer"
import type { Event, Retrying } from "../../Event.ts"
import { errorTypeOf } from "./errorType.ts"
import type { Level } from "./public.ts"
import { causeOf, messageOf, oneLine, printable, thrownBy } from "./text.ts"

/** An event's attributes, for logs and spans. They never include text from an error. */
const annotationsOf = (event: Event): Record<string, unknown> => ({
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
  const loggers = [...(Fiber.getCurrent()?.getRef(CurrentLoggers) ?? [])]
  const isStock =
    loggers.includes(defaultLogger) && loggers.every((each) => each === defaultLogger || each === tracerLogger)
  const log = Effect.logWithLevel(level)
  if (!isStock || cause.reasons.length === 0) return log(messageOf(event), cause)
  // Any other value has no stack to show, and the message keeps more of its fields.
  const hasStack = cause.reasons.length > 1 || typeof field(thrownBy(causeOf(event)), "stack") === "string"
  return hasStack ? log(messageOf(event, false), cause) : log(messageOf(event))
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

/** The most retries on one span, which holds them in memory until it ends. It is OpenTelemetry's default too. */
const EVENT_LIMIT = 128

const counts = /* @__PURE__ */ new WeakMap<Span, number>()

/** Records a retry on a span, unless the runs inside that span have already filled it. */
export const addToSpan = (span: Span, clock: Clock, event: Retrying): void => {
  const count = counts.get(span) ?? 0
  if (count >= EVENT_LIMIT) return
  counts.set(span, count + 1)
  span.event("retry", clock.currentTimeNanosUnsafe(), {
    ...annotationsOf(event),
    "error.type": errorTypeOf(event.outcome)
  })
}
