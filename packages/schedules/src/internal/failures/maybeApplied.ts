// Marks the failures after which a write may have taken effect. An error that wraps a marked failure counts as marked.
import { shared } from "../shared.ts"
import { field } from "./shape.ts"

/** Marks an error or a response. The value itself is not changed, as the caller must get exactly what was thrown. */
export const markMaybeApplied = (value: object): void => {
  // Some SDKs keep only a response's headers in their error, and Effect's RPC client only an error's reason.
  const headers = typeof field(value, "redirected") === "boolean" && field(value, "headers")
  const reason = field(value, "_tag") === "HttpClientError" && field(value, "reason")
  for (const part of [value, headers, reason]) if (part) shared.markedAt.set(Object(part), shared.runsBegun)
}

const hasMark = (value: object): boolean => (shared.markedAt.get(value) ?? -1) >= shared.judging

/** Whether an error keeps the headers of a marked response. */
export const hasMarkedHeaders = (error: unknown): boolean => hasMark(Object(field(error, "headers")))

type Wrapper = { readonly [field: string]: unknown }

/** The most values that are visited. A getter can make up causes without end. */
const MAX_VISITS = 100_000

/**
 * Whether a value, or anything that it wraps, passes a test. This runs for every failure, so it reads each field
 * directly for speed.
 */
export const isOrWraps = (root: unknown, test: (value: Wrapper) => boolean): boolean => {
  // Most errors wrap nothing, so the set is made only for one that does.
  let wrapped: Set<unknown> | undefined
  const add = (inner: unknown): void => {
    if (typeof inner === "object" && inner !== null && (wrapped ??= new Set()).size < MAX_VISITS) wrapped.add(inner)
  }
  if (visit(root, test, add)) return true
  for (const value of wrapped ?? []) if (visit(value, test, add)) return true
  return false
}

/** Tests one value, and passes `add` what it wraps. */
const visit = (value: unknown, test: (value: Wrapper) => boolean, add: (inner: unknown) => void): boolean => {
  if (typeof value !== "object" || value === null) return false
  try {
    const wrapper: Wrapper = Object(value)
    if (test(wrapper)) return true
    // These are where libraries, Effect's `Cause` and hand-written errors keep what they wrap.
    add(wrapper.cause)
    add(wrapper.reason)
    add(wrapper.error)
    add(wrapper.original)
    add(wrapper.originalError)
    add(wrapper.detail)
    add(wrapper.driverError)
    add(wrapper.response)
    add(wrapper.last)
    const members = wrapper.errors ?? wrapper.reasons
    if (Array.isArray(members)) members.forEach(add)
  } catch {
    // Anything can be thrown, even an object whose getters throw.
  }
  return false
}

const isMarked = (value: Wrapper): boolean => value._tag === "CommitUnknownError" || hasMark(value)

/** Whether an error or a Cause is, or wraps, a `CommitUnknownError` or a marked value. */
export const mayHaveBeenApplied = (failure: unknown): boolean =>
  shared.judging < Infinity && isOrWraps(failure, isMarked)

const isTimeoutItself = ({ _tag, name }: Wrapper): boolean =>
  /^(TimeoutError|AbortError|AttemptTimeoutError|DeadlineExceededError)$/.test(String(_tag ?? name))

/** Whether an error or a Cause is, or wraps, a timeout of Effect's, the platform's or ours, or an abort. */
export const isTimeout = (failure: unknown): boolean => isOrWraps(failure, isTimeoutItself)
