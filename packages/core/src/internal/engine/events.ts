// Builds a run's events and delivers them.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { MinimumLogLevel } from "effect/References"
import type { Event, Succeeded } from "../../Event.ts"
import { addToSpan, isLogged, logAt } from "../monitors/log.ts"
import { notify } from "../monitors/notify.ts"
import { linkOf } from "./attemptContext.ts"
import { CurrentObserver } from "./references.ts"
import type { End, Listener, Run } from "./run.ts"

const debugLog = /* @__PURE__ */ logAt(({ _tag }) => (_tag === "Succeeded" || _tag === "Cancelled" ? "None" : "Debug"))

/** Passes a run's events to its monitor and to a test's observer. `undefined` if there is neither. */
export const listenerOf = (run: Run): Listener | undefined => {
  const { context, defaults, policy } = run
  const chosen = policy.monitor ?? defaults.monitor
  const monitor = chosen ?? (isLogged("Debug", Context.get(context, MinimumLogLevel)) ? debugLog : undefined)
  const observer = Context.get(context, CurrentObserver)
  if (!monitor && !observer) return undefined
  return (event) => {
    observer?.onEvent(run, event)
    // A monitor must run with the run's services. Call it now if this fiber has them, and otherwise return an Effect.
    if (monitor && hasServicesOf(run)) return notify(monitor, event)
    return monitor && Effect.suspend(() => notify(monitor, event) ?? Effect.void)
  }
}

/** Whether the running fiber has a run's services, or those of one of its attempts. */
const hasServicesOf = (run: Run): boolean => {
  const context = Fiber.getCurrent()?.context
  return context === run.context || (context !== undefined && linkOf(context) === run.link)
}

/** Also calls `f` with each of the run's events. */
export const observe = (run: Run, f: (event: Event) => void): void => {
  const { listener } = run
  run.listener = (event) => {
    f(event)
    return listener?.(event)
  }
}

/** Sends the `Retrying` event, and adds it to the current tracing span. */
export const sendRetrying = (run: Run, delay: number): ReturnType<Listener> => {
  const { attempts, latest: outcome, silent } = run
  const span = Fiber.getCurrent()?.cache.span
  if (!outcome || !(span || run.listener)) return undefined
  const event: Event = { _tag: "Retrying", name: run.name(), attempts, elapsed: run.elapsed(), outcome, delay, silent }
  if (span?._tag === "Span") addToSpan(span, run.clock, event)
  return run.listener?.(event)
}

/** Sends the run's last event: `Succeeded`, `Fatal`, `Exhausted` or `Cancelled`. */
export const sendClosing = (run: Run, end: End): ReturnType<Listener> => run.listener?.(closing(run, end))

const closing = (run: Run, { ending, shown: outcome }: End): Event => {
  const { calls: attempts } = run
  const name = run.name()
  const elapsed = run.age()
  if (ending === "Cancelled") return { _tag: ending, name, attempts, elapsed }
  if (ending === "Fatal") return { _tag: ending, name, attempts, elapsed, outcome }
  if (ending !== "Succeeded") return { _tag: "Exhausted", name, attempts, elapsed, outcome, reason: ending }
  // The cast is safe because only a successful outcome can end a run as "Succeeded".
  return { _tag: ending, name, attempts, elapsed, outcome: outcome as Succeeded["outcome"] }
}
