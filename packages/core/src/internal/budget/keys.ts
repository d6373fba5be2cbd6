// Holds one limiter for each key of a budget or a throttle. An idle limiter is the same as a new one, so it is dropped
// to save memory.
import type { Clock } from "effect/Clock"
import * as Context from "effect/Context"
import { liveClock, millisOf } from "../engine/time.ts"
import type { Run } from "../engine/run.ts"
import { alarm, withUnref } from "../guards/alarm.ts"

/** How limiters are made, and when they can be dropped. */
export interface LimiterKind<Limiter> {
  /** Makes the limiter for a key's path. The path of the budget or throttle itself is "". */
  readonly makeLimiter: (path: string) => Limiter
  readonly isIdle: (limiter: Limiter, clock: Clock) => boolean
  /** Milliseconds between sweeps, which drop the idle limiters. */
  readonly sweepEvery: number
  /** Whether a timer starts sweeps too. Otherwise they happen only when a key is used. */
  readonly sweepsOnTimer: boolean
}

interface Entry<Limiter, Value> {
  readonly value: Value
  limiter?: Limiter
}

/** The shortest time between sweeps, so that a very short window does not cause a sweep at every use. */
const LEAST_BETWEEN_SWEEPS = 100

/** Makes a budget or a throttle. `build` makes that value, and the one for each of its keys. */
export const keyed = <Limiter, Value>(
  kind: LimiterKind<Limiter>,
  build: (limiterOf: (run: Run) => Limiter, forKey: (key: string) => Value) => Value
): Value => {
  const own = kind.makeLimiter("")
  const keys = new Keys<Limiter, Value>(kind)

  const valueAt = (path: string): Value => {
    const limiterOf = (run: Run): Limiter => (path === "" ? own : keys.limiterAt(path, value, run))
    const forKey = (key: string): Value => {
      // Quote each key, so that two different lists of keys never give the same path.
      const below = `${path}:${JSON.stringify(key)}`
      return keys.valueAt(below, () => valueAt(below))
    }
    const value: Value = Object.freeze(build(limiterOf, forKey))
    return value
  }
  return valueAt("")
}

/** The keys, by their paths. */
class Keys<Limiter, Value> {
  readonly #entries = new Map<string, Entry<Limiter, Value>>()
  readonly #kind: LimiterKind<Limiter>
  readonly #period: number
  #sweptAt = -Infinity
  #hasAlarm = false

  constructor(kind: LimiterKind<Limiter>) {
    this.#kind = kind
    this.#period = Math.max(kind.sweepEvery, LEAST_BETWEEN_SWEEPS)
  }

  /** The value at a path. `make` creates it if there is none yet. */
  valueAt(path: string, make: () => Value): Value {
    return this.#entryAt(path, make).value
  }

  /** The limiter of the value at a path. */
  limiterAt(path: string, value: Value, { clock }: Run): Limiter {
    // Sweep on use too, because a test's clock gets no timer. `Math.abs` allows for a new test's clock being behind.
    if (Math.abs(millisOf(clock) - this.#sweptAt) >= this.#period) this.#sweep(clock)
    if (clock === liveClock && this.#kind.sweepsOnTimer && !this.#hasAlarm) this.#sweepLater()
    const entry = this.#entryAt(path, () => value)
    return (entry.limiter ??= this.#kind.makeLimiter(path))
  }

  #entryAt(path: string, make: () => Value): Entry<Limiter, Value> {
    const known = this.#entries.get(path)
    if (known) return known
    const entry = { value: make() }
    this.#entries.set(path, entry)
    return entry
  }

  #sweep(clock: Clock): void {
    const isFirst = this.#sweptAt === -Infinity
    this.#sweptAt = millisOf(clock)
    if (isFirst) return
    for (const [path, { limiter }] of this.#entries) {
      if (!limiter || this.#kind.isIdle(limiter, clock)) this.#entries.delete(path)
    }
  }

  #sweepLater(): void {
    this.#hasAlarm = true
    // Cap the delay, because `setTimeout` cannot wait for more than about 25 days.
    alarm({ clock: liveClock, context: withUnref(Context.empty()) }, Math.min(this.#period, 2 ** 30), () => {
      this.#hasAlarm = false
      this.#sweep(liveClock)
      if (this.#entries.size > 0) this.#sweepLater()
    })
  }
}
