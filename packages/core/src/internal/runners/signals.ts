// One listener for each signal, however many runs share it. Node searches all of a signal's listeners to add or remove one.

type Callback = () => void

class Listener {
  readonly callbacks = new Set<Callback>()

  handleEvent(): void {
    for (const callback of this.callbacks) callback()
  }
}

const listeners = /* @__PURE__ */ new WeakMap<AbortSignal, Listener>()

/** Calls back when a signal aborts. Gives the function that stops that, after which nothing is left on the signal. */
export const onAbort = (signal: AbortSignal, callback: Callback): Callback => {
  const listener = listeners.get(signal) ?? new Listener()
  if (listener.callbacks.size === 0) {
    listeners.set(signal, listener)
    signal.addEventListener("abort", listener)
  }
  listener.callbacks.add(callback)
  return () => {
    listener.callbacks.delete(callback)
    if (listener.callbacks.size === 0) signal.removeEventListener("abort", listener)
  }
}
