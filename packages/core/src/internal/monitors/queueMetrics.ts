// Records a budget's metrics: the size of its queue, the time spent there, and the adaptive limit.
import type { Context } from "effect/Context"
import * as Metric from "effect/Metric"
import { boundaries, byLabel } from "./metrics.ts"

const seriesOf = /* @__PURE__ */ byLabel((name) => ({
  waiting: Metric.gauge("reprise_budget_waiting", { description: "Retries in a budget's queue", attributes: { name } }),
  waits: Metric.histogram("reprise_budget_wait_milliseconds", {
    description: "Time spent in a budget's queue",
    attributes: { name },
    boundaries: [...boundaries, 120_000, 300_000]
  })
}))

/** Records that a run has joined a budget's queue. Returns the function to call when it leaves. */
export const recordQueued = (name: string | undefined, context: Context<never>): ((waited: number) => void) => {
  const { waiting, waits } = seriesOf(name ?? "operation")
  waiting.modifyUnsafe(1, context)
  return (waited) => {
    waiting.modifyUnsafe(-1, context)
    waits.updateUnsafe(waited, context)
  }
}

const limitOf = /* @__PURE__ */ byLabel((name) =>
  Metric.gauge("reprise_budget_limit", {
    description: "Retries that an adaptive budget allows at once",
    attributes: { name }
  })
)

/** Records the limit of an adaptive budget. */
export const recordLimit = (name: string | undefined, context: Context<never>, limit: number): void =>
  limitOf(name ?? "operation").updateUnsafe(limit, context)
