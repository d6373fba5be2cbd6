// Generated programs that write inside a run, as plain data, so that a failing one can be read.
import { Arbitrary } from "effect"
import { oneOf } from "../support/arbitrary.ts"

export const writeKinds = [
  "transaction",
  "clientPost",
  "fetchPost",
  "fetchPost with a captured context",
  "batch",
  "untilFirstElement",
  "unapplied"
] as const

const fates = ["answered", "delayed", "lost", "delayed, then lost", "refused once", "refused", "refused"] as const

export const wrapperKinds = [
  "forkChild",
  "forkDetach",
  "forkScoped",
  "fork and join",
  "buffered stream",
  "layer",
  "captured context",
  "ignore",
  "dropped cause",
  "cloned error",
  "slow cleanup",
  "scope finalizer",
  "uninterruptible",
  "timeout",
  "delay",
  "detached",
  "inner run",
  "inner worker"
] as const

export const pairKinds = ["andThen", "andThen", "andThen", "race", "all", "ensuring", "catch"] as const

export const runnerKinds = ["run", "scoped", "until", "stream", "layer", "promise"] as const

/** Where the context that a program provides again was captured. */
export const captureKinds = ["no run", "a run around the app", "a retried Layer", "an earlier run"] as const

export interface WriteStep {
  readonly write: (typeof writeKinds)[number]
  readonly fate: (typeof fates)[number]
}

export type Program =
  | WriteStep
  | { readonly read: number; readonly fails: boolean }
  | { readonly wrapper: (typeof wrapperKinds)[number]; readonly millis: number; readonly inner: Program }
  | { readonly pair: (typeof pairKinds)[number]; readonly first: Program; readonly second: Program }

export interface Scenario {
  readonly program: Program
  /** What each attempt does after its program. Under `until`, "fails" is a result that is not ready. */
  readonly ending: "succeeds" | "fails" | "hangs"
  readonly runner: (typeof runnerKinds)[number]
  readonly capture: (typeof captureKinds)[number]
  readonly retriesAll: boolean
  readonly timeout: number | undefined
  readonly deadline: number | undefined
  readonly hedge: number | undefined
}

// A write is answered after 7 or 500 ms, and a refused one is sent again 20 ms later. These fall in each of its phases.
const millis = oneOf(3, 11, 31, 103, 307, 709)

const programsOf = (depth: number, fate: Arbitrary.Arbitrary<WriteStep["fate"]>): Arbitrary.Arbitrary<Program> => {
  const write = Arbitrary.all({ write: oneOf(...writeKinds), fate })
  const read = Arbitrary.all({ read: millis, fails: oneOf(false, true) })
  if (depth === 0) return Arbitrary.flatMap(oneOf<Arbitrary.Arbitrary<Program>>(write, write, read), (step) => step)
  const inner = programsOf(depth - 1, fate)
  const wrapped = Arbitrary.all({ wrapper: oneOf(...wrapperKinds), millis, inner })
  const paired = Arbitrary.all({ pair: oneOf(...pairKinds), first: inner, second: inner })
  const shapes = oneOf<Arbitrary.Arbitrary<Program>>(inner, wrapped, wrapped, wrapped, paired, paired)
  return Arbitrary.flatMap(shapes, (shape) => shape)
}

const scenariosOf = (
  fate: Arbitrary.Arbitrary<WriteStep["fate"]>,
  hedge: Arbitrary.Arbitrary<number | undefined>
): Arbitrary.Arbitrary<Scenario> =>
  Arbitrary.all({
    program: programsOf(4, fate),
    ending: oneOf("fails", "fails", "hangs", "succeeds"),
    runner: oneOf(...runnerKinds),
    capture: oneOf(...captureKinds),
    retriesAll: oneOf(false, true),
    timeout: oneOf(undefined, 5, 17, 53, 251, 1201),
    deadline: oneOf(undefined, undefined, undefined, 401, 2503),
    hedge
  })

export const scenarios = scenariosOf(oneOf(...fates), oneOf(undefined))

/** A stream with `untilFirstElement` that has delivered is never refused, so some of these still write. */
export const refusedScenarios = scenariosOf(oneOf("refused"), oneOf(undefined))

export const hedgedScenarios = scenariosOf(oneOf(...fates), oneOf(undefined, undefined, 43))
