// The server that a simulation calls.
import type { SimulatedError } from "./public.ts"
import type { Plan, ServerSettings } from "./scenario.ts"

/** How long a server that is crashing holds its calls. */
const HANG = 5000

/** What a call gets, and after how many milliseconds. */
export interface Answer {
  readonly after: number
  readonly failure: SimulatedError["message"] | undefined
}

/** It works on one call at a time, in the order that they came. */
export class Server {
  readonly #plan: Plan
  readonly #random: () => number
  #phase = 0
  #busyUntil = 0

  constructor(plan: Plan, random: () => number) {
    this.#plan = plan
    this.#random = random
  }

  /** Whether every call from now on will fail. */
  get failsForGood(): boolean {
    return this.#plan.phases.slice(this.#phase).every(({ failing }) => failing === 1)
  }

  isDown(now: number): boolean {
    const { outage } = this.#plan
    return outage !== undefined && now >= outage.from && now < outage.until
  }

  answer(now: number, isHopeless: boolean): Answer {
    const { outage, queue } = this.#plan
    const { capacity, failing, latency } = this.#settingsAt(now)
    const isDown = outage !== undefined && this.isDown(now)
    if (isDown && outage.kind === "crash") {
      // The crash drops every held call at once, which is what puts their retries in step.
      return { after: Math.max(0, Math.min(outage.from + HANG, outage.until) - now) + latency, failure: "down" }
    }
    const canStartAt = isDown ? outage.until : now
    const serviceTime = 1000 / capacity
    if (this.#busyUntil - canStartAt > queue * serviceTime) return { after: latency, failure: "overloaded" }
    this.#busyUntil = Math.max(this.#busyUntil, canStartAt) + serviceTime
    const fails = isHopeless || (failing > 0 && this.#random() < failing)
    return { after: this.#busyUntil - now + latency, failure: fails ? "failed" : undefined }
  }

  #settingsAt(now: number): ServerSettings {
    const { phases } = this.#plan
    while ((phases[this.#phase + 1]?.from ?? Infinity) <= now) this.#phase++
    return phases[this.#phase] ?? phases[0]
  }
}
