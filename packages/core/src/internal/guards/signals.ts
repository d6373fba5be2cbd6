// Shares one abort listener among all the runs that use a signal. A listener for each run would be slow, because Node
// searches all of a signal's listeners to add or remove one.
import { LinkedList } from "./linkedList.ts"

type Callback = () => void

interface Watch {
  readonly callbacks: LinkedList<Callback>
  readonly listener: Callback
}

const watches = /* @__PURE__ */ new WeakMap<AbortSignal, Watch>()

const watch = (signal: AbortSignal): Watch => {
  const callbacks = new LinkedList<Callback>()
  const listener = (): void => {
    signal.removeEventListener("abort", listener)
    for (let place = callbacks.first; place; place = callbacks.first) {
      callbacks.remove(place)
      place.value()
    }
  }
  const made = { callbacks, listener }
  watches.set(signal, made)
  return made
}

/**
 * Calls `callback` when a signal aborts. Returns a function that unsubscribes; the last to do so removes the listener.
 */
export const onAbort = (signal: AbortSignal, callback: Callback): Callback => {
  const { callbacks, listener } = watches.get(signal) ?? watch(signal)
  if (callbacks.size === 0) signal.addEventListener("abort", listener)
  const place = callbacks.add(callback)
  return () => {
    callbacks.remove(place)
    if (callbacks.size === 0) signal.removeEventListener("abort", listener)
  }
}
