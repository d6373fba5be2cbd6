// Names the kind of a failure, for OpenTelemetry's `error.type`. Every bundle has this file, so it uses no tables.
import { field } from "@reprise/schedules/internal"
import type { Outcome } from "../../Event.ts"
import { thrownBy } from "./text.ts"

/** OpenTelemetry's label for a value that has no label of its own. */
export const OTHER = "_OTHER"

/** How many wrapped errors are read, because a chain of causes can be endless. */
const MOST_LINKS = 8

const statusIn = (value: unknown, lowest: number): string | undefined =>
  [value, field(value, "response")]
    .map((holder) => field(holder, "status") ?? field(holder, "statusCode"))
    .map((status) => (typeof status === "number" && status >= lowest && status < 600 ? `${status | 0}` : undefined))
    .find(Boolean)

const isIdentifier = (value: unknown): value is string => typeof value === "string" && /^[\w.-]{1,64}$/.test(value)

/** An error's HTTP status, or else its code, tag or class. A message is never read. */
export const typeOfError = (error: unknown): string => {
  if (Object(error) !== error) return OTHER
  const links = [error]
  while (links.length < MOST_LINKS) links.push(field(links.at(-1), "cause"))
  const name = field(error, "name")
  const code = field(error, "code")
  return (
    [
      // A response below 400, such as one whose body broke off, is not what went wrong.
      ...links.map((link) => statusIn(link, 400)),
      ...links.map((link) => field(link, "code")),
      // Effect's HTTP and SQL errors have the more exact tag in their `reason`.
      field(field(error, "reason"), "_tag"),
      field(error, "_tag"),
      // The `name` of anything but an error may be a person's.
      name !== "Error" && field(error, "stack") && name,
      // gRPC's codes are numbers. So are a DOMException's, whose name says more.
      Number.isInteger(code) && String(code),
      field(field(error, "constructor"), "name")
    ].find(isIdentifier) ?? OTHER
  )
}

/** Why an attempt is retried. A rejected result is the caller's data, so only its HTTP status is read. */
export const errorTypeOf = (outcome: Outcome): string =>
  outcome._tag === "Success" ? (statusIn(outcome.value, 100) ?? OTHER) : typeOfError(thrownBy(outcome.cause))
