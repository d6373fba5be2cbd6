/**
 * What a failure is. `lasting` will not pass by itself. `transient` may, and the call may have had its effect.
 * `unapplied` may, and the call had none.
 */
export type Kind = "lasting" | "transient" | "unapplied"

/** What one system's errors mean. */
export interface Family {
  /** The codes or names to look up, the most telling first. `undefined` for an error without this system's shape. */
  readonly keysOf: (link: unknown) => ReadonlyArray<unknown> | undefined
  readonly kinds: Readonly<Record<string, Kind>>
  /** The kind of an error with the shape, but with no key that is listed. Default: the next family is asked. */
  readonly otherwise?: Kind
}

/** What a family says of one error, without regard to what that wraps. */
export const kindIn = ({ keysOf, kinds, otherwise }: Family, link: unknown): Kind | undefined => {
  const keys = keysOf(link)
  if (!keys) return undefined
  for (const key of keys) {
    if ((typeof key === "string" || typeof key === "number") && Object.hasOwn(kinds, key)) return kinds[key]
  }
  return otherwise
}
