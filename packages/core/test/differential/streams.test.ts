import { it } from "@effect/vitest"
import { Retry } from "@reprise/core"
import { Arbitrary, Effect, Stream } from "effect"
import { compareAll } from "./compare.ts"
import { type Guard, limited, plans, policyOf, scheduleOf, withEach } from "./policies.ts"
import { consume, consumers, scripts, streamOf } from "./streams.ts"
import { type Allowance, callers, errorsBesideDefects, isRetryable, observe } from "./trace.ts"

/**
 * If a finalizer dies while the first subscription is released, Stream.retry drops the failure. Reprise keeps it, and a
 * consumer that catches errors then turns it into a defect.
 */
const firstFailureBesideDefect: Allowance = (reasons) =>
  errorsBesideDefects(reasons).filter((reason) => !(reason._tag === "Die" && reason.defect === "error 1"))

const counting: Array<Guard> = ["budget", "limitTotal"]
const every: Array<Guard> = ["attemptTimeout", "deadline", ...counting]

it.effect.each<[string, Array<Guard>, Retry.StreamOptions]>([
  ["guards that only count", counting, {}],
  ["every guard", every, {}],
  ["every guard and resetOnElement", every, { resetOnElement: true }]
])("under %s, a stream behaves as it does bare, or with retries as under Stream.retry", ([, guards, options]) =>
  compareAll(
    Arbitrary.all({
      script: scripts,
      consumer: consumers,
      caller: callers,
      plan: plans({ guards, waits: [10, 0, 20], monitors: ["default", "callback", "effect", "metrics"] })
    }),
    ({ caller, consumer, plan, script }) =>
      Effect.gen(function* () {
        const bare = yield* observe(caller, (trace) => consume(consumer, streamOf(script, trace), trace))
        const isRetried = bare.firstCallsForRetry && plan.attempts > 1
        const schedule = scheduleOf(plan, isRetryable, options.resetOnElement ? "restarts" : "lasts")
        const expected = isRetried
          ? yield* observe(caller, (trace) => consume(consumer, Stream.retry(streamOf(script, trace), schedule), trace))
          : bare
        const actual = yield* observe(caller, (trace) => {
          const wrapped = Retry.stream(streamOf(script, trace), policyOf(plan, isRetryable), options)
          return limited(plan, consume(consumer, wrapped, trace))
        })

        const afterFailure = expected.calls > 1 ? errorsBesideDefects : firstFailureBesideDefect
        const allowance = isRetried ? afterFailure : undefined
        const stopsEarly = consumer.sink === "head" || consumer.operators.includes("takeOne")
        return {
          actual: actual.lines(allowance),
          expected: expected.lines(allowance),
          reached: {
            ...withEach(guards, plan, actual.calls > 1),
            "two retries": actual.calls > 2,
            "a finalizer, with a retry": actual.calls > 1 && actual.saw("is released"),
            "a finalizer, with no retry": actual.calls === 1 && actual.saw("is released"),
            "a finalizer that dies": actual.saw("defect of"),
            "a forkChild producer": actual.saw("forkChild"),
            "a forkScoped producer": actual.saw("forkScoped"),
            "a consumer that stops early": stopsEarly && actual.saw("arrives"),
            "a consumer that fails": actual.saw("consumer's error"),
            "an interruption": caller.interruptAt !== undefined && actual.saw("Interrupt")
          }
        }
      })
  )
)
