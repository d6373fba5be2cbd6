// Records events as Effect metrics.
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { Event } from "../../Event.ts"
import { errorTypeOf } from "./errorType.ts"
import { byErrorType, byLabel, byName } from "./labels.ts"

/** The buckets of a histogram of waits, in milliseconds. */
export const boundaries = [1, 10, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000]

const counter = (id: string, description: string, attributes: Record<string, string>): Metric.Counter<number> =>
  Metric.counter(id, { description, attributes, incremental: true })

const seriesOf = /* @__PURE__ */ byName((name) => ({
  waits: Metric.histogram("reprise_wait_milliseconds", {
    description: "Waits between attempts",
    attributes: { name },
    boundaries
  }),
  retries: byErrorType((type) =>
    counter("reprise_retries_total", "Retries, by what failed", { name, error_type: type })
  ),
  attempts: counter("reprise_attempts_total", "Calls made by runs that have ended", { name }),
  runs: byLabel((reason) =>
    counter("reprise_runs_total", "Runs that have ended", { name, reason: reason.toLowerCase() })
  )
}))

/** Records an event. */
export const record = (event: Event): Effect.Effect<void> =>
  Effect.withFiberSucceed(({ context }) => {
    const { attempts, retries, runs, waits } = seriesOf(event.name ?? "operation", context)
    if (event._tag === "Retrying") {
      retries(errorTypeOf(event.outcome), context).updateUnsafe(1, context)
      return waits.updateUnsafe(event.delay, context)
    }
    attempts.updateUnsafe(event.attempts, context)
    runs(event._tag === "Exhausted" ? event.reason : event._tag).updateUnsafe(1, context)
  })
