// The caller's signal must be able to abort a body after the run is over, and must not keep anything once the body is gone.
// `AbortSignal.any` does neither on Node: it lets a timeout be collected, and a long-lived signal grow.
import { Abortable } from "../runners/call.ts"
import { onAbort } from "../guards/signals.ts"

/** Keeps an attempt for as long as its body. */
const owners = /* @__PURE__ */ new WeakMap<object, unknown>()

let registry: FinalizationRegistry<() => void> | undefined

/** In a function of its own, so that the callback can reach nothing else. */
const follow = (signal: AbortSignal, attempt: Pick<WeakRef<Abortable>, "deref">): (() => void) =>
  onAbort(signal, () => {
    const live = attempt.deref()
    if (live) Abortable.abort(live, signal.reason)
  })

/** Aborts an attempt when `signal` does, for as long as `body` can be read. `also` is kept as long. */
export const abortWhileRead = (signal: AbortSignal, attempt: Abortable, body: object, also: unknown): void => {
  if (signal.aborted) return Abortable.abort(attempt, signal.reason)
  // Older Workers have no weak references. There a signal lasts for one request.
  if (typeof FinalizationRegistry === "undefined") return void follow(signal, { deref: () => attempt })
  owners.set(body, [attempt, also])
  registry ??= new FinalizationRegistry((stop) => stop())
  registry.register(attempt, follow(signal, new WeakRef(attempt)))
}
