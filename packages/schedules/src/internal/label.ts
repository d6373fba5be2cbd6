// The descriptions that `String(policy)` shows for a termination or a classifier.

const Label = /* @__PURE__ */ Symbol.for("@reprise/label")

type Labelled = ((value: never) => unknown) & { [Label]?: string }

/** Attaches a description to a function. */
export const labelled = <F extends Labelled>(text: string, f: F): F => {
  f[Label] = text
  return f
}

/** A function's description, or a generic one for a user's own function. */
export const labelOf = (f: Labelled): string => f[Label] ?? "a custom rule"

/** Milliseconds for a person to read, such as `250ms`, `1.5s` or `2m`. */
export const formatMillis = (millis: number): string => {
  const size = Math.abs(millis)
  const [scale, unit] = size < 1e3 ? [1, "ms"] : size < 12e4 ? [1e3, "s"] : size < 72e5 ? [6e4, "m"] : [36e5, "h"]
  return size === Infinity ? "forever" : `${Number((millis / scale).toFixed(size < 10 || scale > 1 ? 2 : 0))}${unit}`
}
