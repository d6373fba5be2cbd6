// Recognises our own errors by their shape, since a policy may come from a second copy of this package.
import { field } from "@reprise/schedules/internal"
import type { AttemptTimeoutError, DeadlineExceededError } from "../../Errors.ts"

/** Whether a value is the error of `Policy.attemptTimeout`. */
export const isAttemptTimeout = (value: unknown): value is AttemptTimeoutError =>
  field(value, "_tag") === "AttemptTimeoutError" && typeof field(value, "timeout") === "number"

/** Whether a value is the error of `Policy.deadline`. */
export const isDeadlineExceeded = (value: unknown): value is DeadlineExceededError =>
  field(value, "_tag") === "DeadlineExceededError" && typeof field(value, "deadline") === "number"
