// Builds the HTTP retry rules from the defaults and the caller's options.
import { askedWait, check } from "@reprise/schedules/internal"
import { hasProperty } from "effect/Predicate"
import { FromDefault } from "../policy/defaults.ts"
import { derive, type Settings } from "../policy/settings.ts"
import type { Options, RequestHead, ResponseHead } from "./public.ts"
import { timeoutHeaderName } from "./timeoutHeader.ts"

/**
 * Whether a request is safe to repeat: a boolean if the user has said, and "idempotent" if its method or key shows it.
 * Otherwise it may be repeated only when it is known not to have been applied.
 */
export type Safety = boolean | "idempotent" | undefined

/** Checked options. */
export interface Rules {
  readonly statuses: ReadonlySet<number>
  readonly safeToRepeat: (request: RequestHead) => Safety
  /** The answer of `safeToRepeat`, if it is the same for every request. */
  readonly alwaysSafe: boolean | undefined
  /** The wait that a response asks for, in milliseconds. Anything but a positive number means none. */
  readonly askedWait: (response: ResponseHead, now: number) => number
  readonly ceiling: number
  readonly budgetPerOrigin: boolean
  readonly readBody: boolean
  readonly showUrl: (url: URL) => string
  /** The name of the timeout header, if one is to be sent. */
  readonly timeoutHeader: string | undefined
}

/** The idempotent methods of RFC 9110, section 9.2.2, and QUERY, which Effect and undici also count as idempotent. */
const idempotent = ["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "QUERY"]

/** A request's `Idempotency-Key`, unless it is missing or blank. */
export const keyOf = ({ headers }: RequestHead): string | undefined => headers["idempotency-key"]?.trim() || undefined

/** Checks the options that the client and `fetch` share, and allows `others` beside them. */
export const rulesOf = (owner: string, policy: Settings, options: Options, others: Array<string>): Rules => {
  const {
    statuses = [408, 429, 500, 502, 503, 504],
    safeToRepeat,
    retryAfter,
    maxRetryAfter = "1 minute",
    showUrl = (url: URL) => url.origin
  } = check.options(owner, options, [
    "statuses",
    "safeToRepeat",
    "retryAfter",
    "maxRetryAfter",
    "showUrl",
    ...others,
    "budgetPerOrigin",
    "readBody",
    "timeoutHeader"
  ])
  const budgetPerOrigin = check.oneOf("budgetPerOrigin", options.budgetPerOrigin ?? false, [true, false])
  if (budgetPerOrigin && !policy.guards.budget) throw new TypeError("budgetPerOrigin needs a policy with Policy.budget")
  if (!["undefined", "boolean", "function"].includes(typeof safeToRepeat))
    check.refuse("safeToRepeat", safeToRepeat, "a boolean or a function")
  if (retryAfter !== undefined && retryAfter !== false && typeof retryAfter !== "function")
    check.refuse("retryAfter", retryAfter, "false or a function")
  const isStatus = (n: number): boolean => Number.isInteger(n) && n >= 100 && n <= 999
  return {
    statuses: new Set(
      check.array("statuses", statuses, (option, n) => check.number(option, n, "a status from 100 to 999", isStatus))
    ),
    safeToRepeat: (request) => {
      const said = typeof safeToRepeat === "function" ? safeToRepeat(request) : safeToRepeat
      // An async function returns a Promise, which is truthy and must not be mistaken for `true`.
      check.oneOf("the answer of safeToRepeat", said, [true, false, undefined])
      return said ?? (idempotent.includes(request.method) || keyOf(request) ? "idempotent" : undefined)
    },
    alwaysSafe: typeof safeToRepeat === "boolean" ? safeToRepeat : undefined,
    askedWait: (response, now) => {
      if (retryAfter === undefined) return askedWait(response.status, (name) => response.headers[name] ?? "", now) ?? 0
      return retryAfter ? check.toMillis(retryAfter(response)) : 0
    },
    budgetPerOrigin,
    readBody: check.oneOf("readBody", options.readBody ?? false, [true, false]),
    timeoutHeader: timeoutHeaderName(options.timeoutHeader),
    ceiling: check.bound("maxRetryAfter", maxRetryAfter),
    showUrl: check.func("showUrl", showUrl)
  }
}

/**
 * Removes the backoff of `Policy.transient`, which reads `Retry-After`. The HTTP rules read it under their own options.
 */
export const withoutHints = (policy: Settings): Settings =>
  hasProperty(policy.backoff, FromDefault) ? { ...derive(policy, {}), backoff: undefined } : policy
