// How long a response asks its client to stay away.

/** Reads a header by its name in lower case. It gives "" for one that is missing. */
export type Header = (name: string) => string

const decimal = (value: string): number | undefined => (/^\d+(\.\d+)?$/.test(value.trim()) ? Number(value) : undefined)

/** Any of the three forms of RFC 9110, section 5.6.7. `Date.parse` alone finds a date in almost anything. */
const httpDate = (value: string): number | undefined => {
  const date = value.trim()
  if (!/^[A-Z][a-z]{2,8},? .{6,11} \d\d:\d\d:\d\d (GMT|\d{4})$/.test(date)) return undefined
  return Date.parse(date.endsWith("GMT") ? date : `${date} GMT`) || undefined
}

/** `Date` is cut to a second, and takes a while to arrive. A clock that agrees with it this closely is the finer one. */
const AGREEMENT = 2000

const serverTime = (header: Header, ours: number): number => {
  const date = httpDate(header("date")) ?? ours
  return ours >= date && ours < date + AGREEMENT ? ours : date
}

const retryAfter = (value: string, now: number): number | undefined => {
  const seconds = decimal(value)
  // The standard allows whole seconds only. "2.0" is plain enough, but a fraction of one is left to the backoff.
  if (seconds !== undefined) return seconds > 0 && seconds < 1 ? undefined : seconds * 1000
  const date = httpDate(value)
  return date === undefined ? undefined : date - now
}

/** Servers send seconds to wait, or a Unix time in seconds or milliseconds. Only the size tells them apart. */
const reset = (value: string, now: number): number | undefined => {
  const amount = decimal(value)
  if (amount === undefined) return retryAfter(value, now)
  if (amount < 1e9) return amount * 1000
  return (amount < 1e12 ? amount * 1000 : amount) - now
}

/** The IETF draft's field: the last reset among the quotas that are spent. Older drafts have one quota, in words. */
const rateLimit = (value: string): number | undefined => {
  const unquoted = value.replace(/"(?:[^"\\]|\\.)*"/g, "")
  const quotas = /\breset=/.test(unquoted) ? [unquoted] : unquoted.split(",")
  const resets = quotas
    .filter((quota) => /\b(r|remaining)=0\s*($|[;,])/.test(quota))
    .flatMap((quota) => /\b(?:t|reset)=(\d+)/.exec(quota)?.[1] ?? [])
  return resets.length > 0 ? Math.max(...resets.map(Number)) * 1000 : undefined
}

/** OpenAI's and Anthropic's, Azure's, and AWS's. */
const millisecondHeaders = ["retry-after-ms", "x-ms-retry-after-ms", "x-amz-retry-after"]

const families = ["ratelimit", "x-ratelimit", "x-rate-limit"]

/** Many servers send a reset with every response, so it says when to come back only if the quota is spent. */
const familyReset = (family: string, status: unknown, header: Header, now: number): number | undefined => {
  if (status !== 429 && decimal(header(`${family}-remaining`)) !== 0) return undefined
  return reset(header(`${family}-retry-after`), now) ?? reset(header(`${family}-reset`), now)
}

/** The milliseconds that a response asks for, by its first header that is well formed. A time in the past is negative. */
export const askedWait = (status: unknown, header: Header, ourTime: number): number | undefined => {
  const now = serverTime(header, ourTime)
  return (
    millisecondHeaders.map((name) => decimal(header(name))).find((wait) => wait !== undefined) ??
    retryAfter(header("retry-after"), now) ??
    rateLimit(header("ratelimit")) ??
    families.map((family) => familyReset(family, status, header, now)).find((wait) => wait !== undefined)
  )
}
