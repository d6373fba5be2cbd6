import { it } from "@effect/vitest"
import { Retry } from "@reprise/core"
import { Arbitrary, Cause, Effect, Exit, Fiber } from "effect"
import { compareAll } from "./compare.ts"
import { effectOf, marksItsFiber, scripts } from "./effects.ts"
import { type Guard, hasAny, limited, plans, policyOf, scheduleOf, withEach } from "./policies.ts"
import { callers, errorsBesideDefects, isRetryable, observe, type Trace } from "./trace.ts"

/** Forks and joins. Unlike `Effect.timeout`, it keeps a defect of the cleanup after an interruption, as bare work does. */
const inOwnFiber = <A, E, R>(work: Effect.Effect<A, E, R>) =>
  Effect.acquireUseRelease(Effect.forkChild(work, { startImmediately: true }), Fiber.join, (child) =>
    Effect.gen(function* () {
      if (child.pollUnsafe()) return
      yield* Fiber.interrupt(child)
      const exit = yield* Fiber.await(child)
      const defects = Exit.isFailure(exit) ? exit.cause.reasons.filter(Cause.isDieReason) : []
      if (defects.length > 0) yield* Effect.failCause(Cause.fromReasons<never>(defects))
    })
  )

it.effect.each<[string, Array<Guard>]>([
  ["guards that only count", ["budget", "limitTotal"]],
  ["time limits", ["attemptTimeout", "deadline"]],
  ["every guard", ["hedge", "attemptTimeout", "deadline", "budget", "limitTotal"]]
])("under %s, an Effect behaves as it does bare, or with retries as under Effect.retry", ([, guards]) =>
  compareAll(
    Arbitrary.all({
      script: scripts,
      caller: callers,
      plan: plans({ guards, waits: [10, 0, 20], monitors: ["default", "callback", "effect", "metrics"] })
    }),
    ({ caller, plan, script }) =>
      Effect.gen(function* () {
        // These guards give an attempt a fiber of its own, as Effect.timeout does. Only what is left in a fiber may tell.
        const ownFiber = hasAny(plan, "attemptTimeout", "deadline", "hedge") && marksItsFiber(script)
        const attempt = (trace: Trace) => (ownFiber ? inOwnFiber(effectOf(script, trace)) : effectOf(script, trace))

        const bare = yield* observe(caller, attempt)
        const isRetried = bare.firstCallsForRetry && plan.attempts > 1
        const expected = isRetried
          ? yield* observe(caller, (trace) => Effect.retry(attempt(trace), scheduleOf(plan, isRetryable, "lasts")))
          : bare
        const actual = yield* observe(caller, (trace) =>
          limited(plan, Retry.run(effectOf(script, trace), policyOf(plan, isRetryable)))
        )

        const allowance = isRetried ? errorsBesideDefects : undefined
        return {
          actual: actual.lines(allowance),
          expected: expected.lines(allowance),
          reached: {
            ...withEach(guards, plan, actual.calls > 1),
            "two retries": actual.calls > 2,
            "a finalizer, with a retry": actual.calls > 1 && actual.saw("is released"),
            "a finalizer, with no retry": actual.calls === 1 && actual.saw("is released"),
            "a finalizer that dies": actual.saw("defect of"),
            "an interruption": caller.interruptAt !== undefined && actual.saw("Interrupt")
          }
        }
      })
  )
)
