// Builds a run's events and delivers them.
import * as Cause from "effect/Cause"
import type { Event, Succeeded } from "../../Event.ts"
import type { Monitor } from "../../Monitor.ts"
import { annotationsOf, isLogged, logAt } from "../monitors/log.ts"
import { notify } from "../monitors/notify.ts"
import type { Run } from "./run.ts"
import { CurrentWatcher, type Outcome, type Tell } from "./seams.ts"

const debugLog = /* @__PURE__ */ logAt(({ _tag }) => (_tag === "Succeeded" || _tag === "Cancelled" ? "None" : "Debug"))

const monitorOf = (run: Run): Monitor | undefined =>
  run.policy.monitor ?? run.defaults.monitor ?? (isLogged("Debug", run.fiber) ? debugLog : undefined)

/** Whether anyone gets a run's events. If not they are never built, which saves a reading of the clock for each. */
export const isHeard = (run: Run): boolean => !!(run.task.relay ?? monitorOf(run) ?? run.fiber.getRef(CurrentWatcher))

/** Sends `Retrying`. */
export const sendRetrying = (run: Run, delay: number, silent: boolean): ReturnType<Tell> => {
  const { attempts, last: outcome, policy } = run
  if (!outcome || !(run.fiber.cache.span || isHeard(run))) return undefined
  return send(run, { _tag: "Retrying", name: policy.name, attempts, elapsed: run.elapsed(), outcome, delay, silent })
}

/** Sends the closing event of a run that has exited. */
export const sendClosing = (run: Run, exit: Outcome): ReturnType<Tell> =>
  isHeard(run) ? send(run, closing(run, exit)) : undefined

const closing = (run: Run, exit: Outcome): Event => {
  const { attempts, ending, last: outcome } = run
  const { name } = run.policy
  const elapsed = run.elapsed()
  // An interruption can arrive between the decision and the exit.
  if (
    !ending ||
    !outcome ||
    ending === "Cancelled" ||
    (exit._tag === "Failure" && Cause.hasInterruptsOnly(exit.cause))
  ) {
    return { _tag: "Cancelled", name, attempts, elapsed }
  }
  // Only a success is ever ruled "Succeeded".
  if (ending === "Succeeded") return { _tag: ending, name, attempts, elapsed, outcome: outcome as Succeeded["outcome"] }
  if (ending === "Fatal") return { _tag: ending, name, attempts, elapsed, outcome }
  return { _tag: "Exhausted", name, attempts, elapsed, outcome, reason: ending }
}

const send = (run: Run, event: Event): ReturnType<Tell> =>
  run.task.relay ? run.task.relay(event, (relayed) => tell(run, relayed)) : tell(run, event)

const tell = (run: Run, event: Event): ReturnType<Tell> => {
  run.fiber.getRef(CurrentWatcher)?.(event)
  const { span } = run.fiber.cache
  if (event._tag === "Retrying" && span?._tag === "Span")
    span.event("retry", run.clock.currentTimeNanosUnsafe(), annotationsOf(event))
  const monitor = monitorOf(run)
  return monitor && notify(monitor, event)
}
