// How a run tells the runs around it what they cannot see for themselves, such as that a COMMIT is in flight.
//
// Each run puts an `Enclosing` in the Effect context of its attempts. Code inside follows the chain of them outward.
import * as Context from "effect/Context"
import * as Fiber from "effect/Fiber"
import type { Enclosing, Write } from "../policy/guards.ts"
import { CurrentEnclosing } from "./references.ts"

let made = 0

/** Makes the record for a run that begins inside `outer`. */
export const enclose = (outer: Enclosing | undefined): Enclosing => ({
  outer,
  order: ++made,
  writes: undefined,
  hasCutWrite: false
})

/** The Promise runner whose function is on the stack. A Promise has no context, so this and its signal stand in for one. */
let calling: Enclosing | undefined

const bySignal = /* @__PURE__ */ new WeakMap<AbortSignal, Enclosing>()

/** Calls a function so that a run which it starts before its first `await` finds `enclosing`. */
export const callInside = <I, A>(enclosing: Enclosing | undefined, fn: (input: I) => A, input: I): A => {
  const before = calling
  calling = enclosing ?? before
  try {
    return fn(input)
  } finally {
    calling = before
  }
}

/** Lets a run that is given this signal find `enclosing`. */
export const linkSignal = (signal: AbortSignal, enclosing: Enclosing): void => void bySignal.set(signal, enclosing)

const innermost = (a: Enclosing | undefined, b: Enclosing | undefined): Enclosing | undefined =>
  a && b && a.order < b.order ? b : (a ?? b)

/** The nearest run around the code that is running. Without a context, that of the calling fiber is used. */
export const enclosingOf = (
  context: Context.Context<never> | undefined = Fiber.getCurrent()?.context,
  signal?: AbortSignal
): Enclosing | undefined => {
  const nearest = innermost(context && Context.get(context, CurrentEnclosing), calling)
  return signal ? innermost(nearest, bySignal.get(signal)) : nearest
}

/** An `Enclosing`, and all those around it. */
export const outward = (nearest: Enclosing | undefined): Array<Enclosing> => {
  const chain: Array<Enclosing> = []
  for (let enclosing = nearest; enclosing; enclosing = enclosing.outer) chain.push(enclosing)
  return chain
}

/** What the code that makes a write reports of it. */
export interface WriteReport {
  /** The write is going out, and may take effect. */
  send(): void
  /** The same, for a COMMIT. It cannot be called back, so an enclosing timeout waits for its answer. */
  commit(): void
  /** The write is known to have had no effect, or its caller has its outcome. An interrupted caller never gets that. */
  end(wasInterrupted: boolean): void
}

/** Tells the enclosing runs of a write that must not be repeated. */
export const startWriteIn = (nearest: Enclosing | undefined): WriteReport => {
  const chain = outward(nearest)
  const write: Write = { state: "open", onEnd: [] }
  for (const enclosing of chain) {
    // A loop that goes on to another write has dealt with the last one.
    if (!enclosing.writes?.size) enclosing.hasCutWrite = false
    enclosing.writes ??= new Set()
    enclosing.writes.add(write)
  }
  return {
    send: () => void (write.state = "sent"),
    commit: () => void (write.state = "committing"),
    end: (wasInterrupted) => {
      for (const enclosing of chain.splice(0)) {
        enclosing.writes?.delete(write)
        if (wasInterrupted && write.state !== "open") enclosing.hasCutWrite = true
      }
      for (const callback of write.onEnd.splice(0)) callback()
    }
  }
}
