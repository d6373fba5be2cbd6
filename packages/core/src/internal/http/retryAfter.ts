import * as Duration from "effect/Duration"
import { parseRetryAfter, retryAfterDelay } from "effect/http/Headers"
import type { ResponseHead } from "./public.ts"

const decimal = (value = ""): number | undefined => (/^\d+(\.\d+)?$/.test(value.trim()) ? Number(value) : undefined)

const standard = (value = "", now: number): number | undefined => {
  const parsed = parseRetryAfter(value)
  return parsed._tag === "Success" ? Duration.toMillis(retryAfterDelay(parsed.success, now)) : undefined
}

/** Servers send seconds to wait, or a Unix time in seconds or milliseconds. Only the size tells them apart. */
const reset = (value: string | undefined, now: number): number | undefined => {
  const amount = decimal(value)
  if (amount === undefined) return undefined
  return amount < 1e9 ? amount * 1000 : (amount < 1e12 ? amount * 1000 : amount) - now
}

/** The milliseconds that a response asks for, by its first header that is well formed. A time in the past is negative. */
export const askedWait = ({ headers, status }: ResponseHead, now: number): number | undefined =>
  decimal(headers["retry-after-ms"]) ??
  standard(headers["retry-after"], now) ??
  // Many servers send these with every response, so they say when to come back only on a 429.
  (status === 429 ? (reset(headers["ratelimit-reset"], now) ?? reset(headers["x-ratelimit-reset"], now)) : undefined)
