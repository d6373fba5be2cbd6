// Builds functions that can be called directly or in a `pipe`.

/**
 * Makes a function that is both data-first and data-last. Unlike Effect's `dual`, it calls `build` before it has the
 * value to act on, so a bad option throws on the line that gives it.
 */
export const piped = <Signatures>(
  isSubject: (first: unknown) => boolean,
  build: (first: never, second: never) => (subject: never) => unknown
): Signatures =>
  // Overloads cannot be checked against one body; the type tests check them against their uses.
  ((a: never, b: never, c: never) => (isSubject(a) ? build(b, c)(a) : build(a, b))) as Signatures
