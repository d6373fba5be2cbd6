// Records retries as events on a tracing span.
import type { Clock } from "effect/Clock"
import type { Span } from "effect/Tracer"
import type { Event } from "../../Event.ts"
import { annotationsOf } from "./log.ts"

/**
 * The most retries recorded on one span, which holds them in memory until it ends. It is OpenTelemetry's default too.
 */
const EVENT_LIMIT = 128

const counts = /* @__PURE__ */ new WeakMap<Span, number>()

/** Records a retry on a span, unless the runs inside that span have already filled it. */
export const addToSpan = (span: Span, clock: Clock, event: Event): void => {
  const count = counts.get(span) ?? 0
  if (count >= EVENT_LIMIT) return
  counts.set(span, count + 1)
  span.event("retry", clock.currentTimeNanosUnsafe(), annotationsOf(event))
}
