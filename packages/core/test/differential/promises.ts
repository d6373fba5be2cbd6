// Generated functions that return Promises, or things like them.
import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate } from "node:timers/promises"
import { Arbitrary, Cause, Effect, Exit } from "effect"
import { oneOf } from "../support/arbitrary.ts"
import { Down } from "../support/scenario.ts"
import { listOf } from "./compare.ts"

export const storage = new AsyncLocalStorage<string>()

/** What a call gives or throws. Effect's own values are here because they must pass through as plain data. */
const values = {
  error: new Error("down"),
  fatal: new Error("fatal"),
  taggedError: new Down({}),
  abortError: new DOMException("aborted", "AbortError"),
  frozen: Object.freeze({ status: 503 }),
  text: "text",
  undefined: undefined,
  null: null,
  zero: 0,
  effect: Effect.succeed("inside"),
  exit: Exit.fail("inside"),
  cause: Cause.die("inside"),
  done: Cause.Done()
}

const names = Object.keys(values) as Array<keyof typeof values>

/** Knows a value by its identity, so a copy or a wrapper has no name. */
export const nameOf = (value: unknown) => names.find((name) => values[name] === value) ?? `another: ${String(value)}`

export const isRetryable = (error: unknown) => error !== values.fatal

type Note = (what: string) => void
type Rest = () => Promise<unknown>

const steps = {
  microtask: (rest) => Promise.resolve().then(rest),
  macrotask: (rest) => setImmediate().then(rest),
  store: (rest) => storage.run(`inside ${storage.getStore()}`, rest),
  finally: (rest, note) => rest().finally(() => note("finally")),
  slowFinally: (rest, note) => rest().finally(() => setImmediate().then(() => note("slow finally")))
} satisfies Record<string, (rest: Rest, note: Note) => Promise<unknown>>

class Subclass extends Promise<unknown> {}

interface Body {
  /** Returns or throws, with no steps. */
  readonly end: () => unknown
  readonly run: Rest
}

type Settle = (value: unknown) => void

// oxlint-disable-next-line unicorn/no-thenable -- a thenable is what is being tested
const thenable = (then: (resolve: Settle, reject: Settle) => void) => ({ then })

const forms = {
  async: ({ run }) => run(),
  sync: ({ end }) => end(),
  subclass: ({ run }) => Subclass.resolve(run()),
  // As with a query builder, each `then` does the work again.
  lazyThenable: ({ run }) => thenable((resolve, reject) => void run().then(resolve, reject)),
  syncThenable: ({ end }) => thenable((resolve) => resolve(end())),
  thenableThatSettlesTwice: ({ run }) =>
    thenable((resolve, reject) => {
      void run()
        .then(resolve, reject)
        .then(() => reject("too late"))
    })
} satisfies Record<string, (body: Body) => unknown>

/** What each call in turn does. Any later call succeeds. */
export const scripts = listOf(
  Arbitrary.all({
    form: oneOf(...(Object.keys(forms) as Array<keyof typeof forms>)),
    steps: listOf(oneOf(...(Object.keys(steps) as Array<keyof typeof steps>)), 0, 3),
    throws: oneOf(false, true, true),
    value: oneOf(...names)
  }),
  1,
  4
)

export type Script = typeof scripts extends Arbitrary.Arbitrary<infer A> ? A : never

export const functionOf = (script: Script, note: Note) => {
  let calls = 0
  // The cast lets a plain value through, as plain JavaScript would.
  return () => {
    const call = script[calls++] ?? { form: "async", steps: [], throws: false, value: "text" }
    note(`call ${calls}`)
    const end = () => {
      note("the call ends")
      if (call.throws) throw values[call.value]
      return values[call.value]
    }
    const run = call.steps.reduceRight<Rest>(
      (rest, step) => () => steps[step](rest, note),
      async () => end()
    )
    return forms[call.form]({ end, run }) as PromiseLike<unknown>
  }
}
