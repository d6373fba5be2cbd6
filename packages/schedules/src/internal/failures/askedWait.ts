// Reads how long a response's headers ask the client to wait.

/** Reads a header by its name in lower case. It gives "" for one that is missing. */
export type Header = (name: string) => string

const decimal = (value: string): number | undefined => (/^\d+(\.\d+)?$/.test(value.trim()) ? Number(value) : undefined)

/** Parses the three date formats of RFC 9110, section 5.6.7. `Date.parse` alone finds a date in almost anything. */
const httpDate = (value: string): number | undefined => {
  const date = value.trim()
  if (!/^[A-Z][a-z]{2,8},? .{6,11} \d\d:\d\d:\d\d (GMT|\d{4})$/.test(date)) return undefined
  return Date.parse(date.endsWith("GMT") ? date : `${date} GMT`) || undefined
}

/**
 * If our clock is less than this far ahead of the `Date` header, ours is used. It is the more precise, as `Date` is
 * rounded down to a second and takes time to arrive.
 */
const AGREEMENT = 2000

const serverTime = (header: Header, ours: number): number => {
  const date = httpDate(header("date")) ?? ours
  return ours >= date && ours < date + AGREEMENT ? ours : date
}

const retryAfter = (value: string, now: number): number | undefined => {
  const seconds = decimal(value)
  // The standard allows only whole seconds. Decimals are accepted too, but a wait under a second is left to the
  // backoff.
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

/**
 * Reads the IETF draft's `RateLimit` header: the latest reset among the quotas that are used up. Older drafts have a
 * single quota, written with `remaining=` and `reset=`.
 */
const rateLimit = (value: string): number | undefined => {
  const unquoted = value.replace(/"(?:[^"\\]|\\.)*"/g, "")
  const quotas = /\breset=/.test(unquoted) ? [unquoted] : unquoted.split(",")
  const resets = quotas
    .filter((quota) => /\b(r|remaining)=0\s*($|[;,])/.test(quota))
    .flatMap((quota) => /\b(?:t|reset)=(\d+)/.exec(quota)?.[1] ?? [])
  return resets.length > 0 ? Math.max(...resets.map(Number)) * 1000 : undefined
}

/** The headers in milliseconds that OpenAI and Anthropic, Azure, and AWS send, in that order. */
const millisecondHeaders = ["retry-after-ms", "x-ms-retry-after-ms", "x-amz-retry-after"]

const families = ["ratelimit", "x-ratelimit", "x-rate-limit"]

/** Many servers send a reset time with every response, so it is a wait only on a 429 or when no quota remains. */
const familyReset = (family: string, status: unknown, header: Header, now: number): number | undefined => {
  if (status !== 429 && decimal(header(`${family}-remaining`)) !== 0) return undefined
  return reset(header(`${family}-retry-after`), now) ?? reset(header(`${family}-reset`), now)
}

/** What GitHub's docs ask for after a secondary rate limit, if no header gives a wait. */
export const GITHUB_WAIT = 60_000

/** GitHub's 429 with requests remaining is its secondary limit. The reset header belongs to the primary one. */
const githubWait = (status: unknown, header: Header): number | undefined =>
  status === 429 && header("x-github-request-id") && decimal(header("x-ratelimit-remaining")) ? GITHUB_WAIT : undefined

/** The milliseconds that a response asks for, by its first header that is well formed. A time in the past is negative. */
export const askedWait = (status: unknown, header: Header, ourTime: number): number | undefined => {
  const now = serverTime(header, ourTime)
  return (
    millisecondHeaders.map((name) => decimal(header(name))).find((wait) => wait !== undefined) ??
    retryAfter(header("retry-after"), now) ??
    rateLimit(header("ratelimit")) ??
    githubWait(status, header) ??
    families.map((family) => familyReset(family, status, header, now)).find((wait) => wait !== undefined)
  )
}
