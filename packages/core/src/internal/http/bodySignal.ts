// Lets the caller's signal abort a response's body after the run has ended, without holding memory once the body is
// gone. `AbortSignal.any` cannot do this on Node: it lets a timeout signal be garbage-collected, and leaks on a
// long-lived one.
import { Abortable } from "../runners/call.ts"
import { onAbort } from "../guards/signals.ts"

/** Keeps an attempt alive for as long as its response's body is. */
const owners = /* @__PURE__ */ new WeakMap<object, unknown>()

let registry: FinalizationRegistry<() => void> | undefined

/** A separate function, so that the callback's closure holds no strong reference to the attempt or the body. */
const follow = (signal: AbortSignal, attempt: Pick<WeakRef<Abortable>, "deref">): (() => void) =>
  onAbort(signal, () => {
    const live = attempt.deref()
    if (live) Abortable.abort(live, signal.reason)
  })

/** Aborts an attempt when `signal` aborts, for as long as `body` is reachable. `also` is kept alive for as long. */
export const abortWhileRead = (signal: AbortSignal, attempt: Abortable, body: object, also: unknown): void => {
  if (signal.aborted) return Abortable.abort(attempt, signal.reason)
  // Older Cloudflare Workers have no weak references. A signal there lasts for one request, so nothing leaks.
  if (typeof FinalizationRegistry === "undefined") return void follow(signal, { deref: () => attempt })
  owners.set(body, [attempt, also])
  registry ??= new FinalizationRegistry((stop) => stop())
  registry.register(attempt, follow(signal, new WeakRef(attempt)))
}
