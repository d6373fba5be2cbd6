// How long a failure asks its caller to wait.
import * as check from "../check.ts"
import type { Time } from "../plan.ts"
import { askedWait } from "./askedWait.ts"
import { isSecondaryRateLimit } from "./body.ts"
import { headerOf, statusOf } from "./response.ts"
import { serviceWait, slackWait } from "./serviceWait.ts"
import { chain, field, text } from "./shape.ts"

/** Converts a hint to milliseconds, or to `NaN` if it is not a duration. A plain number is multiplied by `scale`. */
export const hintInMillis = (hint: unknown, scale: number): number => {
  if (hint === undefined) return NaN
  return typeof hint === "number" ? hint * scale : check.toMillis(hint)
}

/**
 * Vercel's `RetryError` keeps the error of every attempt. Only the last matters, as the earlier waits are already over.
 */
const lastTryOf = (failure: unknown): unknown => {
  const retryError = chain(failure).find((link) => text(link, "name") === "AI_RetryError")
  return field(retryError, "lastError") ?? failure
}

/** The first `retryAfter` in a failure, or else the first wait that its response asks for. In milliseconds; 0 for none. */
export const hintOf = (failure: unknown, scale: number, time: Time): number => {
  const links = chain(lastTryOf(failure))
  for (const link of [failure, field(failure, "reason"), ...links]) {
    const hint = slackWait(link) ?? hintInMillis(field(link, "retryAfter"), scale)
    if (!Number.isNaN(hint)) return hint
  }
  for (const link of links) {
    const header = headerOf(link)
    // A 429 makes the reset header count, but GitHub's is for another limit than its secondary one.
    const status = isSecondaryRateLimit(link) ? undefined : statusOf(link)
    const asked = (header && askedWait(status, header, time.now())) ?? serviceWait(link)
    if (asked !== undefined) return asked
  }
  return 0
}
