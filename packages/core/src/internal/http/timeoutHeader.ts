// The option `timeoutHeader`: each request says how long its caller will wait.
import { check } from "@reprise/schedules/internal"
import type { GuardedRun, TimeLeft } from "../policy/guards.ts"
import type { Settings } from "../policy/settings.ts"

/** A token, as RFC 9110 defines it. */
const headerName = /^[\w!#$%&'*+.^`|~-]+$/

/** Headers that HTTP uses to frame or route a request. Overwriting one would break it. */
const reserved = /^(host|connection|content-length|transfer-encoding|keep-alive|upgrade|expect)$/i

/** Checks the option, and gives the header's name in lower case. */
export const timeoutHeaderName = (option: unknown): string | undefined => {
  if (option === undefined || option === false) return undefined
  if (option === true) return "x-timeout-ms"
  if (typeof option === "string" && headerName.test(option) && !reserved.test(option)) return option.toLowerCase()
  return check.refuse("timeoutHeader", option, "a boolean, or the name of a header that HTTP itself does not need")
}

/** The largest value sent, because a server may store it in 32 bits or pass it to `setTimeout`. */
const MOST_MILLIS = 2 ** 31 - 1

/** The header of one run's requests. */
export class TimeoutHeader {
  readonly name: string
  readonly #timeout: number
  readonly #outer: TimeLeft | undefined
  #run: GuardedRun | undefined

  /** `outer` gives the time left under enclosing deadlines that the run's own context may not have. */
  constructor(name: string, policy: Settings, outer?: TimeLeft) {
    this.name = name
    this.#timeout = policy.guards.attemptTimeout?.millis ?? Infinity
    this.#outer = outer
  }

  /** Pass this as the task's `onBegin` hook. */
  readonly onBegin = (run: GuardedRun): void => {
    this.#run = run
  }

  /**
   * Call this as an attempt begins. The function that it returns gives the header's value at the moment of sending, or
   * `undefined` to leave the request unchanged.
   */
  startAttempt(): (callersValue: string | undefined) => string | undefined {
    const run = this.#run
    if (!run) return () => undefined
    const startedAt = run.age()
    return (callersValue = "") => {
      const untilTimeout = this.#timeout - (run.age() - startedAt)
      const left = Math.min(untilTimeout, run.timeLeft?.(run) ?? Infinity, this.#outer?.(run) ?? Infinity)
      if (left === Infinity) return undefined
      // Send at least 1, because Envoy and others read 0 as no limit.
      const millis = Math.min(Math.max(1, Math.floor(left)), MOST_MILLIS)
      const isCallersSmaller = /^\d+$/.test(callersValue) && Number(callersValue) > 0 && Number(callersValue) < millis
      return isCallersSmaller ? undefined : String(millis)
    }
  }
}
