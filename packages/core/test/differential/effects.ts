// Generated Effects.
import { Arbitrary, Effect, Fiber, type Scope } from "effect"
import { oneOf } from "../support/arbitrary.ts"
import { listOf } from "./compare.ts"
import { callsForRetry, cleanups, Tenant, type Trace } from "./trace.ts"

type Work = Effect.Effect<unknown, unknown, Scope.Scope>
type Finalizer = ReturnType<Trace["finalizer"]>

/** What a step is built from. `rest` is the remainder of the attempt, which it precedes or surrounds. */
interface Parts {
  readonly rest: Work
  readonly name: string
  readonly finalizer: Finalizer
}

const background = ({ finalizer }: Parts) => Effect.onExit(Effect.never, finalizer)
const atOnce = { startImmediately: true }

const steps = {
  sleep: ({ rest }) => Effect.delay(rest, 10),
  longSleep: ({ rest }) => Effect.delay(rest, 20),
  yield: ({ rest }) => Effect.andThen(Effect.yieldNow, rest),
  onExit: ({ finalizer, rest }) => Effect.onExit(rest, finalizer),
  ensuring: ({ finalizer, rest }) => Effect.ensuring(rest, finalizer()),
  onInterrupt: ({ finalizer, rest }) => Effect.onInterrupt(rest, () => finalizer()),
  addFinalizer: ({ finalizer, rest }) => Effect.andThen(Effect.addFinalizer(finalizer), rest),
  acquireUseRelease: ({ finalizer, rest }) =>
    Effect.acquireUseRelease(
      Effect.sleep(10),
      () => rest,
      (_, exit) => finalizer(exit)
    ),
  scoped: ({ rest }) => Effect.scoped(rest),
  uninterruptible: ({ rest }) => Effect.uninterruptible(rest),
  forkChild: (parts) => Effect.andThen(Effect.forkChild(background(parts), atOnce), parts.rest),
  forkScoped: (parts) => Effect.andThen(Effect.forkScoped(background(parts), atOnce), parts.rest),
  forkAndJoin: ({ rest }) => Effect.flatMap(Effect.forkChild(rest), Fiber.join),
  span: ({ name, rest }) => Effect.withSpan(rest, name),
  service: ({ name, rest }) => Effect.provideService(rest, Tenant, name),
  annotateLogs: ({ name, rest }) => Effect.annotateLogs(rest, name, true),
  annotateLogsScoped: ({ name, rest }) => Effect.andThen(Effect.annotateLogsScoped(name, true), rest)
} satisfies Record<string, (parts: Parts) => Work>

export const endings = {
  success: (call: number) => Effect.succeed(`result ${call}`),
  error: (call: number) => Effect.fail(`error ${call}`),
  fatal: (call: number) => Effect.fail(`fatal ${call}`),
  defect: (call: number) => Effect.die(`defect ${call}`),
  interrupt: () => Effect.interrupt
}

/** Some calls that end in an error, and then one that ends in any way. */
export const scriptsOf = <A extends object>(calls: Arbitrary.Arbitrary<A>) =>
  Arbitrary.map(
    Arbitrary.all({
      failing: listOf(calls, 0, 3),
      last: calls,
      ending: oneOf("success", "success", "success", "error", "fatal", "defect", "interrupt")
    }),
    ({ ending, failing, last }) => [
      ...failing.map((call) => ({ ...call, ending: "error" as const })),
      { ...last, ending }
    ]
  )

const kinds = Object.keys(steps) as Array<keyof typeof steps>

/** What each attempt in turn does. Any later attempt succeeds. */
export const scripts = scriptsOf(
  Arbitrary.all({ steps: listOf(Arbitrary.all({ kind: oneOf(...kinds), cleanup: cleanups }), 0, 6) })
)

export type Script = typeof scripts extends Arbitrary.Arbitrary<infer A> ? A : never

// A joined fiber is among them, as it outlives a join that is interrupted.
const marking: Array<keyof typeof steps> = ["forkChild", "forkAndJoin", "annotateLogsScoped"]

/** Whether a script can leave anything in the fiber that runs it. */
export const marksItsFiber = (script: Script) =>
  script.some((attempt) => attempt.steps.some(({ kind }) => marking.includes(kind)))

export const effectOf = (script: Script, trace: Trace): Work =>
  Effect.suspend(() => {
    const call = ++trace.calls
    const attempt = script[call - 1] ?? { steps: [], ending: "success" }
    const ending: Work = endings[attempt.ending](call)
    const work = attempt.steps.reduceRight<Work>(
      (rest, { cleanup, kind }, index) => {
        const name = `${kind} ${call}.${index}`
        return steps[kind]({ rest, name, finalizer: trace.finalizer(name, cleanup) })
      },
      Effect.andThen(trace.note(`attempt ${call} reaches its end`), ending)
    )
    return Effect.andThen(trace.note(`attempt ${call} starts`), work).pipe(
      Effect.tapCause((cause) => Effect.sync(() => (trace.firstCallsForRetry ||= call === 1 && callsForRetry(cause))))
    )
  })
