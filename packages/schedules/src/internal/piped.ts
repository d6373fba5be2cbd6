/**
 * A function that is both data-first and data-last. Unlike Effect's `dual`, it calls `build` before it has its subject,
 * so a bad setting is refused on the line that gives it.
 */
export const piped = <Signatures>(
  isSubject: (first: unknown) => boolean,
  build: (...settings: Array<never>) => (subject: never) => unknown
): Signatures =>
  // Overloads cannot be checked against one body; the type tests check them against their uses.
  ((...args: [never, ...Array<never>]) =>
    isSubject(args[0]) ? build(...args.slice(1))(args[0]) : build(...args)) as Signatures
