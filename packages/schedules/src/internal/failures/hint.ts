// How long a failure asks its caller to wait.
import * as check from "../check.ts"
import type { Time } from "../plan.ts"
import { askedWait } from "./askedWait.ts"
import { headerOf, statusOf } from "./response.ts"
import { chain, field } from "./shape.ts"

/** A hint in milliseconds, or `NaN` if it is no duration. `scale` is the milliseconds that a bare 1 stands for. */
export const hintInMillis = (hint: unknown, scale: number): number => {
  if (hint === undefined) return NaN
  return typeof hint === "number" ? hint * scale : check.toMillis(hint)
}

/** The first `retryAfter` in a failure, or else the first wait that its headers ask for. In milliseconds; 0 for none. */
export const hintOf = (failure: unknown, scale: number, time: Time): number => {
  const links = chain(failure)
  for (const link of [failure, field(failure, "reason"), ...links]) {
    const hint = hintInMillis(field(link, "retryAfter"), scale)
    if (!Number.isNaN(hint)) return hint
  }
  for (const link of links) {
    const header = headerOf(link)
    const asked = header && askedWait(statusOf(link), header, time.now())
    if (asked !== undefined) return asked
  }
  return 0
}
