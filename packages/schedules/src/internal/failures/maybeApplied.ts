// Marks the failures after which a write may have taken effect. An error that wraps a marked failure counts as marked.
import { field } from "./shape.ts"

/** A registered symbol, so that two copies of this package share one set. */
const Key = /* @__PURE__ */ Symbol.for("@reprise/maybeApplied")

const registry: typeof globalThis & { [Key]?: WeakSet<object> } = globalThis

/** Marks an error or a response. The value itself is not changed, as the caller must get exactly what was thrown. */
export const markMaybeApplied = (value: unknown): void => {
  if (typeof value !== "object" || value === null) return
  const marked = (registry[Key] ??= new WeakSet())
  marked.add(value)
  // Some SDKs keep only a response's headers in their error.
  const headers = field(value, "headers")
  if (typeof field(value, "redirected") === "boolean" && headers) marked.add(Object(headers))
}

/** Whether an error keeps the headers of a marked response. */
export const hasMarkedHeaders = (error: unknown): boolean =>
  registry[Key]?.has(Object(field(error, "headers"))) === true

/** Removes a value's mark. */
export const unmarkMaybeApplied = (value: object): void => void registry[Key]?.delete(value)

type Wrapper = { readonly [field: string]: unknown }

/** The most values that are visited. A getter can make up causes without end. */
const MAX_VISITS = 100_000

/**
 * Whether a value, or anything that it wraps, passes a test. This runs for every failure, so it reads each field
 * directly for speed.
 */
const isOrWraps = (root: unknown, test: (value: Wrapper) => boolean): boolean => {
  const pending = new Set([root])
  const add = (inner: unknown): void => {
    if (typeof inner === "object" && inner !== null && pending.size < MAX_VISITS) pending.add(inner)
  }
  for (const value of pending) {
    if (typeof value !== "object" || value === null) continue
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
  }
  return false
}

const isMarked = (value: Wrapper): boolean => value._tag === "CommitUnknownError" || registry[Key]?.has(value) === true

/** Whether an error or a Cause is, or wraps, a `CommitUnknownError` or a marked value. */
export const mayHaveBeenApplied = (failure: unknown): boolean => isOrWraps(failure, isMarked)

const isTimeoutItself = ({ _tag, name }: Wrapper): boolean =>
  /^(TimeoutError|AbortError|AttemptTimeoutError|DeadlineExceededError)$/.test(String(_tag ?? name))

/** Whether an error or a Cause is, or wraps, a timeout of Effect's, the platform's or ours, or an abort. */
export const isTimeout = (failure: unknown): boolean => isOrWraps(failure, isTimeoutItself)
