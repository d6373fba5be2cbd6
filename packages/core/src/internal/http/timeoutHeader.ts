// The option `timeoutHeader`: each request says how long its caller will wait.
import { check } from "@reprise/schedules/internal"
import type { Run } from "../engine/run.ts"
import { nearer } from "../engine/time.ts"
import type { TimeLeft } from "../policy/timer.ts"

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

const GRPC = "grpc-timeout"

/** The units of gRPC's timeout, in milliseconds. */
const grpcUnits: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 }

/** The milliseconds in a header's value, or `undefined` if it is malformed. */
export const parseTimeout = (name: string, value = ""): number | undefined => {
  if (/^\d+$/.test(value)) return Number(value)
  const unit = name === GRPC && /^\d+.$/.test(value) ? grpcUnits[value.slice(-1)] : undefined
  return unit === undefined ? undefined : Number(value.slice(0, -1)) * unit
}

const formatTimeout = (name: string, millis: number): string => {
  if (name !== GRPC) return String(millis)
  // gRPC allows at most 8 digits.
  return millis < 1e8 ? `${millis}m` : `${Math.floor(millis / 1000)}S`
}

/**
 * Call this as an attempt begins. The function that it returns gives the header's value at the moment of sending, or
 * `undefined` to leave the request unchanged. `outer` is an enclosing deadline that the run's own context may not have.
 */
export const timeoutValue = (
  name: string,
  run: Run,
  outer?: TimeLeft
): ((callersValue?: string) => string | undefined) => {
  const timesOutAt = run.age() + (run.policy.guards.attemptTimeout?.millis ?? Infinity)
  return (callersValue) => {
    const left = Math.min(timesOutAt - run.age(), nearer(run.timeLeft, outer)?.(run) ?? Infinity)
    if (left === Infinity) return undefined
    // Send at least 1, because Envoy and others read 0 as no limit. The 1e-6 absorbs floating-point rounding.
    const millis = Math.min(Math.max(1, Math.floor(left + 1e-6)), MOST_MILLIS)
    const callers = parseTimeout(name, callersValue) ?? 0
    return callers > 0 && callers < millis ? undefined : formatTimeout(name, millis)
  }
}
