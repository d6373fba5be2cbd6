import { expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit } from "effect"
import { withAllErrors } from "../../examples/all-errors.ts"
import { node } from "../support.ts"

const backoff = Backoff.constant("1 second")
const failing = Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(number))
const onVirtualTime = <A>(effect: Effect.Effect<A>) => Effect.flatMap(TestRetry.trace(effect), ({ exit }) => exit)

it.effect("keeps more than ten errors, the last included, and starts afresh for each run", () =>
  Effect.gen(function* () {
    const run = onVirtualTime(withAllErrors(failing, Policy.make({ attempts: 12, backoff })))
    const errors = Array.from({ length: 12 }, (_, index) => ({
      attempt: index + 1,
      elapsed: index * 1000,
      error: index + 1
    }))
    expect(yield* run).toEqual({ exit: Exit.fail(12), errors })
    expect((yield* run).errors).toEqual(errors)
  })
)

it.effect("keeps a timeout before a success, and still calls the policy's monitor", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const policy = Policy.make({ backoff, monitor: (event) => void seen.push(event._tag) })
    const slowAtFirst = Effect.flatMap(Retry.attempt, ({ number }) => (number === 1 ? Effect.never : Effect.void))
    const { exit, errors } = yield* onVirtualTime(withAllErrors(slowAtFirst, Policy.attemptTimeout(policy, 500)))
    expect(exit).toEqual(Exit.void)
    expect(errors).toMatchObject([{ attempt: 1, elapsed: 500, error: { _tag: "AttemptTimeoutError" } }])
    expect(seen).toEqual(["Retrying", "Succeeded"])
  })
)

it.effect("lists an error once if the run is stopped during its wait", () =>
  Effect.gen(function* () {
    const shutdown = new AbortController()
    const run = withAllErrors(failing, Policy.stopOn(Policy.make({ backoff }), shutdown.signal))
    const stop = Effect.delay(
      Effect.sync(() => shutdown.abort()),
      500
    )
    const { errors } = yield* onVirtualTime(Effect.andThen(Effect.forkChild(stop), run))
    expect(errors).toEqual([{ attempt: 1, elapsed: 0, error: 1 }])
  })
)

it("runs as a program", () => {
  expect(node(["examples/all-errors.ts"]).output).toMatch(
    /^error 1 after \d+ ms\nerror 2 after \d+ ms\nerror 3 after \d+ ms$/m
  )
})
