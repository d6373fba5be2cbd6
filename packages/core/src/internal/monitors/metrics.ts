// Records events as Effect metrics.
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { Event } from "../../Event.ts"

/** The buckets of a histogram of waits, in milliseconds. */
export const boundaries = [1, 10, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000]

/**
 * The most labels that `byLabel` caches. The limit bounds its memory in programs that put ids in their policy names.
 */
const REMEMBERED = 1000

/** Caches `make` by label, because creating a metric costs several times as much as updating it. */
export const byLabel = <A>(make: (label: string) => A): ((label: string) => A) => {
  const made = new Map<string, A>()
  return (label) => {
    const known = made.get(label)
    if (known) return known
    if (made.size >= REMEMBERED) made.clear()
    const value = make(label)
    made.set(label, value)
    return value
  }
}

const counter = (id: string, description: string, attributes: Record<string, string>): Metric.Counter<number> =>
  Metric.counter(id, { description, attributes, incremental: true })

const seriesOf = /* @__PURE__ */ byLabel((name) => ({
  waits: Metric.histogram("reprise_wait_milliseconds", {
    description: "Waits between attempts",
    attributes: { name },
    boundaries
  }),
  attempts: counter("reprise_attempts_total", "Calls made by runs that have ended", { name }),
  runs: byLabel((reason) => counter("reprise_runs_total", "Runs that have ended", { name, reason }))
}))

/** Records an event. The labels come from the policy and the engine, never from an error, so there are few of them. */
export const record = (event: Event): Effect.Effect<void> =>
  Effect.withFiberSucceed(({ context }) => {
    const { attempts, runs, waits } = seriesOf(event.name ?? "operation")
    if (event._tag === "Retrying") return waits.updateUnsafe(event.delay, context)
    attempts.updateUnsafe(event.attempts, context)
    runs(event._tag === "Exhausted" ? event.reason : event._tag.toLowerCase()).updateUnsafe(1, context)
  })
