// Builds a run's events and delivers them.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { MinimumLogLevel } from "effect/References"
import type { Event, Succeeded } from "../../Event.ts"
import { isLogged, logAt } from "../monitors/log.ts"
import { notify } from "../monitors/notify.ts"
import type { Monitor } from "../monitors/public.ts"
import { addToSpan } from "../monitors/span.ts"
import type { End } from "../policy/guards.ts"
import { CurrentWatcher } from "./references.ts"
import type { Run, Tell } from "./seams.ts"

const debugLog = /* @__PURE__ */ logAt(({ _tag }) => (_tag === "Succeeded" || _tag === "Cancelled" ? "None" : "Debug"))

const monitorOf = (run: Run): Monitor | undefined => {
  const chosen = run.policy.monitor ?? run.defaults.monitor
  return chosen ?? (isLogged("Debug", Context.get(run.context, MinimumLogLevel)) ? debugLog : undefined)
}

/** Whether anyone gets a run's events. If not they are never built, which saves a reading of the clock for each. */
export const isHeard = (run: Run): boolean =>
  !!(run.task.observe ?? monitorOf(run) ?? Context.get(run.context, CurrentWatcher))

/** Sends `Retrying`, which the current span gets too. */
export const sendRetrying = (run: Run, delay: number, silent: boolean): ReturnType<Tell> => {
  const { attempts, latest: outcome } = run
  const span = Fiber.getCurrent()?.cache.span
  if (!outcome || !(span || isHeard(run))) return undefined
  const event: Event = { _tag: "Retrying", name: run.name(), attempts, elapsed: run.elapsed(), outcome, delay, silent }
  if (span?._tag === "Span") addToSpan(span, run.clock, event)
  return send(run, event)
}

/** Sends the closing event. */
export const sendClosing = (run: Run, end: End): ReturnType<Tell> =>
  isHeard(run) ? send(run, closing(run, end)) : undefined

const closing = (run: Run, { ending, shown: outcome }: End): Event => {
  const { calls: attempts } = run
  const name = run.name()
  const elapsed = run.age()
  if (ending === "Cancelled") return { _tag: ending, name, attempts, elapsed }
  if (ending === "Fatal") return { _tag: ending, name, attempts, elapsed, outcome }
  if (ending !== "Succeeded") return { _tag: "Exhausted", name, attempts, elapsed, outcome, reason: ending }
  // Only a success is ever ruled "Succeeded".
  return { _tag: ending, name, attempts, elapsed, outcome: outcome as Succeeded["outcome"] }
}

const send = (run: Run, event: Event): ReturnType<Tell> => {
  const { observe, relay } = run.task
  observe?.(event)
  const monitor = monitorOf(run)
  const watcher = Context.get(run.context, CurrentWatcher)
  if (!monitor && !watcher) return undefined
  const tell: Tell = (told) => {
    watcher?.hear(run, told)
    // Suspended, so that a monitor always runs in a fiber that has the run's services.
    return monitor && Effect.suspend(() => notify(monitor, told) ?? Effect.void)
  }
  return relay ? relay(event, tell) : tell(event)
}
