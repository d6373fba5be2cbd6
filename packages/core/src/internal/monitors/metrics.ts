import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type { Event } from "../../Event.ts"

const boundaries = [1, 10, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000]

const count = (
  id: string,
  description: string,
  attributes: Record<string, string>,
  amount: number
): Effect.Effect<void> => Metric.update(Metric.counter(id, { description, attributes, incremental: true }), amount)

/** Records an event. The labels come from the policy and the engine, never from an error, so there are few of them. */
export const record = (event: Event): Effect.Effect<void> => {
  const name = event.name ?? "operation"
  if (event._tag === "Retrying") {
    const options = { description: "Waits between attempts", attributes: { name }, boundaries }
    return Metric.update(Metric.histogram("reprise_wait_milliseconds", options), event.delay)
  }
  const reason = event._tag === "Exhausted" ? event.reason : event._tag.toLowerCase()
  return Effect.andThen(
    count("reprise_attempts_total", "Calls made by runs that have ended", { name }, event.attempts),
    count("reprise_runs_total", "Runs that have ended", { name, reason }, 1)
  )
}
