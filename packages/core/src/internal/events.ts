// Builds a run's events and delivers them.
import * as Cause from "effect/Cause"
import type { Event, Succeeded } from "../Event.ts"
import { annotationsOf } from "./log.ts"
import { notify } from "./notify.ts"
import type { Run } from "./run.ts"
import { CurrentWatcher, type Outcome, type Tell } from "./seams.ts"

/** Sends `Retrying`. */
export const sendRetrying = (run: Run, delay: number, silent: boolean): ReturnType<Tell> => {
  const { attempts, last: outcome, policy } = run
  return (
    outcome &&
    send(run, { _tag: "Retrying", name: policy.name, attempts, elapsed: run.elapsed(), outcome, delay, silent })
  )
}

/** Sends the closing event of a run that has exited. */
export const sendClosing = (run: Run, exit: Outcome): ReturnType<Tell> => send(run, closing(run, exit))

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
  run.task.relay ? run.task.relay(event, (relayed) => tell(run, relayed), run) : tell(run, event)

const tell = (run: Run, event: Event): ReturnType<Tell> => {
  run.fiber.getRef(CurrentWatcher)?.(event)
  const { span } = run.fiber.cache
  if (event._tag === "Retrying" && span?._tag === "Span")
    span.event("retry", run.clock.currentTimeNanosUnsafe(), annotationsOf(event))
  return notify(run.policy.monitor ?? run.defaults.monitor, event)
}
