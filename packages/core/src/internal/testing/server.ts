// The server that a simulation calls.
import type { SimulatedError, SimulatedRefusal } from "./public.ts"
import { rateLimiter } from "./rateLimiter.ts"
import type { Outage, Plan, ServerSettings } from "./scenario.ts"

/** How long a server that is crashing holds its calls. */
const HANG = 5000

/** What a call gets, and after how many milliseconds. */
export interface Answer {
  readonly after: number
  readonly failure: SimulatedError | SimulatedRefusal | undefined
}

const errorOf = (message: SimulatedError["message"]): SimulatedError => ({
  _tag: "SimulatedError",
  status: 503,
  message
})

/** A model of a server that handles one call at a time, in order of arrival. */
export class Server {
  readonly #plan: Plan
  readonly #random: () => number
  readonly #rateLimiter: ReturnType<typeof rateLimiter> | undefined
  #phase = 0
  #busyUntil = 0
  /** The calls that have come during a stall. */
  #stalled = 0

  constructor(plan: Plan, random: () => number) {
    this.#plan = plan
    this.#random = random
    this.#rateLimiter = plan.rateLimit && rateLimiter(plan.rateLimit)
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
    if (isDown && outage.kind === "crash") return this.#dropped(outage, now, latency)
    const refusal = this.#rateLimiter?.(now)
    if (refusal) return { after: latency, failure: refusal }
    const canStartAt = isDown ? outage.until : now
    const serviceTime = 1000 / capacity
    const isFull = (isDown && ++this.#stalled > queue) || this.#busyUntil - canStartAt > queue * serviceTime
    if (isFull) return { after: latency, failure: errorOf("overloaded") }
    this.#busyUntil = Math.max(this.#busyUntil, canStartAt) + serviceTime
    const isOvertaken = outage !== undefined && now < outage.from && this.#busyUntil + latency > outage.from
    if (isOvertaken && outage.kind === "crash") return this.#dropped(outage, now, latency)
    return { after: this.#busyUntil - now + latency, failure: this.#failure(failing, isHopeless) }
  }

  #failure(failing: number, isHopeless: boolean): Answer["failure"] {
    return isHopeless || (failing > 0 && this.#random() < failing) ? errorOf("failed") : undefined
  }

  /** The answer during a crash. The server drops all its held calls at once, which synchronises their retries. */
  #dropped({ from, until }: Outage, now: number, latency: number): Answer {
    if (now >= from) this.#busyUntil = 0
    return { after: Math.max(0, Math.min(from + HANG, until) - now) + latency, failure: errorOf("down") }
  }

  #settingsAt(now: number): ServerSettings {
    const { phases } = this.#plan
    for (;;) {
      const [present = phases[0], next] = [phases[this.#phase], phases[this.#phase + 1]]
      if (!next || next.from > now) return present
      // The calls that are queued are worked off at the new rate.
      const backlog = this.#busyUntil - next.from
      if (backlog > 0 && present.capacity < Infinity)
        this.#busyUntil = next.from + (backlog * present.capacity) / next.capacity
      this.#phase++
    }
  }
}
