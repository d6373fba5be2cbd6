// Limits the labels of all our metrics together, because a registry keeps every series for as long as it lives.
import * as Context from "effect/Context"
import { MetricRegistry } from "effect/Metric"
import { OTHER } from "./errorType.ts"

/** Finds the metrics of a label, in the registry of a context. */
type Lookup<A> = (label: string, context: Context.Context<never>) => A

const perRegistry = <A>(make: () => A): ((context: Context.Context<never>) => A) => {
  const made = new WeakMap<MetricRegistry, A>()
  return (context) => {
    const registry = Context.get(context, MetricRegistry)
    const known = made.get(registry)
    if (known) return known
    const value = make()
    made.set(registry, value)
    return value
  }
}

/** Caches `make` by label, because creating a metric costs several times as much as updating it. */
export const byLabel = <A>(make: (label: string) => A): ((label: string) => A) => {
  const made = new Map<string, A>()
  return (label) => {
    const known = made.get(label)
    if (known) return known
    const value = make(label)
    made.set(label, value)
    return value
  }
}

/** Makes lookups that share one limit. The first labels that a registry sees are kept, and later ones are `_OTHER`. */
const limitedTo = (most: number): (<A>(make: (label: string) => A) => Lookup<A>) => {
  const keptIn = perRegistry(() => new Set<string>())
  return (make) => {
    const cacheIn = perRegistry(() => byLabel(make))
    return (label, context) => {
      const kept = keptIn(context)
      if (kept.size < most && label !== OTHER) kept.add(label)
      return cacheIn(context)(kept.has(label) ? label : OTHER)
    }
  }
}

/** Makes metrics for each name. */
export const byName = /* @__PURE__ */ limitedTo(1000)

/** Makes metrics for each error type. */
export const byErrorType = /* @__PURE__ */ limitedTo(100)
