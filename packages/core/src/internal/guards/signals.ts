// One listener for each signal, however many runs share it. Node searches all of a signal's listeners to add or remove one.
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

/** Calls back when a signal aborts. Gives the function that stops that, after which nothing is left on the signal. */
export const onAbort = (signal: AbortSignal, callback: Callback): Callback => {
  const { callbacks, listener } = watches.get(signal) ?? watch(signal)
  if (callbacks.size === 0) signal.addEventListener("abort", listener)
  const place = callbacks.add(callback)
  return () => {
    callbacks.remove(place)
    if (callbacks.size === 0) signal.removeEventListener("abort", listener)
  }
}
