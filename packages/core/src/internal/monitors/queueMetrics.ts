// Records the metrics of budgets and throttles: the size of a queue, the time spent there, and the limit that was learned.
import type { Context } from "effect/Context"
import * as Metric from "effect/Metric"
import { byName } from "./labels.ts"
import { boundaries } from "./metrics.ts"

/** Records that a run has joined a queue. Returns the function to call when it leaves. */
export type QueueMetrics = (name: string | undefined, context: Context<never>) => (waited: number) => void

const queueOf = (owner: string, waiters: string): QueueMetrics => {
  const seriesOf = byName((name) => ({
    waiting: Metric.gauge(`reprise_${owner}_waiting`, {
      description: `${waiters} in a ${owner}'s queue`,
      attributes: { name }
    }),
    waits: Metric.histogram(`reprise_${owner}_wait_milliseconds`, {
      description: `Time spent in a ${owner}'s queue`,
      attributes: { name },
      boundaries: [...boundaries, 120_000, 300_000]
    })
  }))
  return (name, context) => {
    const { waiting, waits } = seriesOf(name ?? "operation", context)
    waiting.modifyUnsafe(1, context)
    return (waited) => {
      waiting.modifyUnsafe(-1, context)
      waits.updateUnsafe(waited, context)
    }
  }
}

/** The metrics of a budget's queue. */
export const budgetQueue = /* @__PURE__ */ queueOf("budget", "Retries")

/** The metrics of a throttle's queue. */
export const throttleQueue = /* @__PURE__ */ queueOf("throttle", "Runs")

type Gauge = (name: string | undefined, context: Context<never>, value: number) => void

const gaugeOf = (id: string, description: string): Gauge => {
  const seriesOf = byName((name) => Metric.gauge(id, { description, attributes: { name } }))
  // An exporter cannot send `Infinity`.
  return (name, context, value) =>
    seriesOf(name ?? "operation", context).updateUnsafe(value < Infinity ? value : 0, context)
}

/** Records the limit of an adaptive budget. */
export const recordLimit = /* @__PURE__ */ gaugeOf(
  "reprise_budget_limit",
  "Retries that an adaptive budget allows at once"
)

/** Records the rate of a throttle. */
export const recordRate = /* @__PURE__ */ gaugeOf(
  "reprise_throttle_rate",
  "Calls a second that a throttle allows, or 0 for no limit"
)
