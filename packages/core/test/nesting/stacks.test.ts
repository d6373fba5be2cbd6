// Generated stacks of runners around one write.
//
// The one exception to "never twice": the write's own call had returned its result, and a later step of the same attempt
// then failed, was rejected or timed out. From there on the write is ordinary finished work, which a retry does again.
import { expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Arbitrary, Data, Effect } from "effect"
import { int, oneOf } from "../support/arbitrary.ts"
import { clientPost, fetchPost, serverWith, SLOW, transaction } from "./writes.ts"

type Work = Effect.Effect<unknown, unknown>
type AnyPolicy = Policy.Policy<unknown, unknown, unknown>

class RepoError extends Data.TaggedError("RepoError")<{ cause: unknown }> {}

const policies = Arbitrary.map(
  Arbitrary.all({
    make: oneOf(Policy.make, Policy.make, Policy.transient),
    timeout: oneOf(undefined, undefined, 50, 300, 450, 2000),
    deadline: oneOf(undefined, undefined, undefined, 400, 1500)
  }),
  ({ deadline, make, timeout }) => {
    let policy: AnyPolicy = make({ attempts: 3, backoff: Backoff.constant(20) })
    if (timeout) policy = Policy.attemptTimeout(policy, timeout)
    return deadline ? Policy.deadline(policy, deadline) : policy
  }
)

const runners = {
  run: (work: Work, policy: AnyPolicy): Work => Retry.run(work, policy),
  wrap: (work: Work, policy: AnyPolicy): Work => Effect.suspend(Retry.wrap(() => work, policy)),
  until: (work: Work, policy: AnyPolicy): Work => Retry.until(work, () => true, policy),
  scoped: (work: Work, policy: AnyPolicy): Work => Effect.scoped(Retry.scoped(work, policy)),
  promise: (work: Work, policy: AnyPolicy): Work =>
    Effect.flatMap(Effect.context(), (context) =>
      Effect.tryPromise((signal) =>
        Retry.promise((attempt) => Effect.runPromiseWith(context)(work, attempt), policy, { context, signal })
      )
    )
}

/** What stands between a runner and the work inside it. */
const glue = {
  nothing: (work: Work): Work => work,
  "a domain error": Effect.mapError((cause) => new RepoError({ cause })),
  "a domain error with the whole Cause": Effect.catchCause((cause) => new RepoError({ cause })),
  "Effect.timeout": (work: Work): Work => Effect.timeout(work, 350),
  "Policy.defaults": (work: Work): Work => Effect.provide(work, Policy.defaults({ retryOn: () => true }))
}

const keysOf = <T extends object>(record: T) => oneOf(...(Object.keys(record) as Array<keyof T>))
const level = Arbitrary.all({ runner: keysOf(runners), glue: keysOf(glue), policy: policies })

const writes = {
  transaction: transaction(5, 0),
  "a slow transaction": transaction(280, 0),
  "a slow afterCommit": transaction(5, SLOW),
  clientPost,
  fetchPost
}

const fate = oneOf("answered", "delayed", "lost", "delayed, then lost", "refused", "refused")

const stacks = Arbitrary.all({
  write: keysOf(writes),
  own: policies,
  fates: Arbitrary.all([fate, fate, fate]),
  levels: Arbitrary.all([level, level, level]),
  depth: int(1, 3),
  hasDefaults: oneOf(false, true)
})

type Stack = typeof stacks extends Arbitrary.Arbitrary<infer A> ? A : never

const play = ({ depth, fates, hasDefaults, levels, own, write }: Stack, afterwards: Work) =>
  Effect.gen(function* () {
    const server = serverWith(fates)
    let returned = 0
    let work: Work = writes[write](server, own).pipe(
      Effect.tap(() => Effect.sync(() => returned++)),
      Effect.andThen(afterwards)
    )
    for (const level of levels.slice(0, depth)) work = runners[level.runner](glue[level.glue](work), level.policy)
    if (hasDefaults) work = glue["Policy.defaults"](work)
    // The sleep lets abandoned work finish.
    const { exit } = yield* TestRetry.trace(Effect.ensuring(work, Effect.sleep("1 minute")))
    return { applied: server.applied, exit, returned }
  })

it.effect.prop(
  "no stack of runners applies a write twice",
  [stacks],
  ([stack]) =>
    Effect.map(play(stack, Effect.void), ({ applied, exit }) => {
      expect(applied).toBeLessThanOrEqual(1)
      if (exit._tag === "Success" && stack.write !== "fetchPost") expect(applied).toBe(1)
    }),
  { arbitrary: { seed: 2026, runs: 1500 } }
)

it.effect.prop(
  "with a later step that fails or is slow, a write is repeated only after its own call has returned",
  [stacks, oneOf<Work>(Effect.fail("later"), Effect.sleep(SLOW))],
  ([stack, afterwards]) =>
    Effect.map(play(stack, afterwards), ({ applied, returned }) => expect(applied).toBeLessThanOrEqual(returned + 1)),
  { arbitrary: { seed: 2026, runs: 500 } }
)
