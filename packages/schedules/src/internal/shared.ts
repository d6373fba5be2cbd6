// The state that all copies of this package in a process share, so that a run from one can enclose a write from another.

interface Shared {
  /** Gives each run its order. */
  runsBegun: number
  /** Whether `repeatWrites: false` and `Retry.layer` have been used. Until then, no context is searched for them. */
  hasGates: boolean
  hasLayers: boolean
  /** For each failure that is marked as "may have been applied", the value of `runsBegun` at the time. */
  readonly markedAt: WeakMap<object, number>
  /** The order of the run that is classifying an outcome now. Marks from before it began are not about its work. */
  judging: number
}

const Key = /* @__PURE__ */ Symbol.for("@reprise/shared")

const find = (global: typeof globalThis & { [Key]?: Shared }): Shared =>
  (global[Key] ??= { runsBegun: 0, hasGates: false, hasLayers: false, markedAt: new WeakMap(), judging: 0 })

/** The shared state. */
export const shared: Shared = /* @__PURE__ */ find(globalThis)
