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
import { CurrentAttempt, CurrentObserver } from "./references.ts"
import type { Listeners, Run, Task, Deliver } from "./task.ts"

const debugLog = /* @__PURE__ */ logAt(({ _tag }) => (_tag === "Succeeded" || _tag === "Cancelled" ? "None" : "Debug"))

/** Finds who receives a run's events. If nobody does, the events are never built, which saves a clock read for each. */
export const listenersOf = (
  task: Task,
  chosen: Monitor | undefined,
  context: Context.Context<never>
): Listeners | undefined => {
  const monitor = chosen ?? (isLogged("Debug", Context.get(context, MinimumLogLevel)) ? debugLog : undefined)
  const observer = Context.get(context, CurrentObserver)
  return (monitor ?? observer ?? task.observe) && { monitor, observer }
}

/** Sends the `Retrying` event, and adds it to the current tracing span. */
export const sendRetrying = (run: Run, delay: number, silent: boolean): ReturnType<Deliver> => {
  const { attempts, latest: outcome } = run
  const span = Fiber.getCurrent()?.cache.span
  if (!outcome || !(span || run.listeners)) return undefined
  const event: Event = { _tag: "Retrying", name: run.name(), attempts, elapsed: run.elapsed(), outcome, delay, silent }
  if (span?._tag === "Span") addToSpan(span, run.clock, event)
  return send(run, event)
}

/** Sends the run's last event: `Succeeded`, `Fatal`, `Exhausted` or `Cancelled`. */
export const sendClosing = (run: Run, end: End): ReturnType<Deliver> =>
  run.listeners ? send(run, closing(run, end)) : undefined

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

/** Whether the running fiber has a run's services, or those of one of its attempts. */
const hasServicesOf = ({ context, enclosing }: Run): boolean => {
  const fiber = Fiber.getCurrent()
  return fiber?.context === context || fiber?.getRef(CurrentAttempt).enclosing === enclosing
}

const send = (run: Run, event: Event): ReturnType<Deliver> => {
  const { observe, relay } = run.task
  observe?.(event)
  const { monitor, observer } = run.listeners ?? {}
  if (!monitor && !observer) return undefined
  const deliver: Deliver = (delivered) => {
    observer?.onEvent(run, delivered)
    // A monitor must run with the run's services. Call it now if this fiber has them, and otherwise return an Effect.
    if (monitor && hasServicesOf(run)) return notify(monitor, delivered)
    return monitor && Effect.suspend(() => notify(monitor, delivered) ?? Effect.void)
  }
  return relay ? relay(event, deliver) : deliver(event)
}
