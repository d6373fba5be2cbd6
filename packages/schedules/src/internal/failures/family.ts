// A family is a table that classifies the errors of one library or system.

/**
 * The kinds of failure.
 *
 * - `lasting`: permanent, so a retry will not help.
 * - `transient`: a retry may succeed, but the failed call may have had its effect.
 * - `unapplied`: a retry may succeed, and the failed call had no effect.
 */
export type Kind = "lasting" | "transient" | "unapplied"

/**
 * What a table says of an error: its kind, or that it is a refusal for a rate limit.
 *
 * - `throttled`: the whole call was refused, so it is also `unapplied`.
 * - `throttledMidway`: a part of the call may have run first, so it is also `transient`.
 */
export type Meaning = Kind | "throttled" | "throttledMidway"

/** What one system's errors mean. */
export interface Family {
  /**
   * The codes or names to look up in `kinds`, most specific first. `undefined` if the error is not from this system.
   */
  readonly keysOf: (link: unknown) => ReadonlyArray<unknown> | undefined
  readonly kinds: Readonly<Record<string, Meaning>>
  /** The kind of an error from this system that matches no key. Default: the next family is asked. */
  readonly otherwise?: Kind
}

/** Classifies one error by a family's table, ignoring any errors that it wraps. */
export const meaningIn = ({ keysOf, kinds, otherwise }: Family, link: unknown): Meaning | undefined => {
  const keys = keysOf(link)
  if (!keys) return undefined
  for (const key of keys) {
    if ((typeof key === "string" || typeof key === "number") && Object.hasOwn(kinds, key)) return kinds[key]
  }
  return otherwise
}
