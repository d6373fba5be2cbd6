// Turns events into text. Nothing here throws, and an error's text cannot forge a log line or control a terminal.
import { formatMillis } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import { format } from "effect/Formatter"
import type { Event, Outcome } from "../../Event.ts"
import { abridged } from "./abridged.ts"

const LINE_LIMIT = 1000
const STACK_LIMIT = 8000

const cut = (text: string, limit: number): string => (text.length > limit ? `${text.slice(0, limit - 1)}…` : text)

/** One line of at most 1,000 characters. Control characters, line separators and direction marks are escaped. */
export const oneLine = (text: string): string =>
  cut(
    cut(text, LINE_LIMIT).replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, (character) =>
      character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`
    ),
    LINE_LIMIT
  )

const textOf = (value: unknown): string => abridged(value, LINE_LIMIT) ?? format(value)

/** Formats whatever was thrown. The result is not escaped yet. */
export const failureText = (failure: unknown): string => {
  try {
    const text = typeof failure === "string" ? failure : textOf(failure)
    // Show the class name of a subclass that sets no `name`, which would otherwise look like a plain Error.
    return failure instanceof Error ? text.replace(/^Error\b/, () => failure.constructor.name || "Error") : text
  } catch {
    return "[unprintable]"
  }
}

/**
 * The value to throw or show for a cause. A defect comes first, so that a classifier's own bug is not hidden by the
 * error that it was classifying.
 */
export const thrownBy = (cause: Cause.Cause<unknown>): unknown => {
  const die = cause.reasons.find(Cause.isDieReason)
  return die ? die.defect : Cause.squash(cause)
}

/** Prefixes `text` with the name of the event's operation, and makes it one safe line. */
export const lineFor = (event: Event, text: string): string => oneLine(`${event.name ?? "operation"}: ${text}`)

/** An event as one line. The failure comes last, so that cutting a long one loses nothing else. */
export const messageOf = (event: Event, withFailure = true): string => {
  const attempt = `attempt ${event.attempts}`
  if (event._tag === "Succeeded") return lineFor(event, `${attempt} succeeded`)
  if (event._tag === "Cancelled") return lineFor(event, `cancelled at ${attempt}`)
  const next =
    event._tag === "Retrying"
      ? `retrying in ${formatMillis(event.delay)}`
      : event._tag === "Fatal"
        ? "not retrying"
        : `giving up (${event.reason})`
  return lineFor(event, `${attempt} failed, ${next}:${withFailure ? ` ${outcomeText(event.outcome)}` : ""}`)
}

const outcomeText = (outcome: Outcome): string =>
  outcome._tag === "Success" ? `rejected result ${textOf(outcome.value)}` : failureText(thrownBy(outcome.cause))

/** Keeps a line break only before a stack frame, a nested cause or the brace that closes one. */
const safeStack = (stack: string): string =>
  cut(
    cut(stack, STACK_LIMIT)
      .split(/\n(?= +at | +\[cause\]| *\}(?:\n|$))/)
      .map(oneLine)
      .join("\n"),
    STACK_LIMIT
  )

/**
 * Makes a cause safe for a logger to print, by replacing each error that is huge or has unsafe text with a cleaned
 * copy.
 */
export const printable = (cause: Cause.Cause<unknown>): Cause.Cause<unknown> =>
  Cause.fromReasons(
    cause.reasons.map((reason) => {
      const alone = Cause.fromReasons([reason])
      const failure = Cause.squash(alone)
      let stack: string
      try {
        const short = abridged(failure, LINE_LIMIT)
        const raw = short ? String(Object(failure).stack ?? short) : Cause.pretty(alone)
        stack = safeStack(raw)
        if (stack === raw && !short) return reason
      } catch {
        stack = oneLine(failureText(failure))
      }
      const [, name = "Error", message = ""] = /^(?:(\w+): )?(.*)/.exec(stack) ?? []
      const standIn = { name, message, stack }
      return reason._tag === "Fail" ? Cause.makeFailReason(standIn) : Cause.makeDieReason(standIn)
    })
  )

/** The cause of an event's outcome, if it has one. */
export const causeOf = (event: Event): Cause.Cause<unknown> =>
  event._tag !== "Cancelled" && event.outcome._tag === "Failure" ? event.outcome.cause : Cause.empty

/** The stack of an event's failure, as indented lines. Empty if it has none. */
export const stackOf = (event: Event): string => {
  const stack = Cause.pretty(printable(causeOf(event)))
  return stack && `${stack.replace(/^/gm, "  ")}\n`
}
