// The runner for Streams. The engine runs in a fiber of its own, where an attempt is one subscription, and it pulls a
// chunk only when the consumer has asked for one.
import type { NonEmptyReadonlyArray } from "effect/Array"
import type * as Cause from "effect/Cause"
import * as Channel from "effect/Channel"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Option from "effect/Option"
import * as Pull from "effect/Pull"
import * as Queue from "effect/Queue"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import { execute } from "../engine/loop.ts"
import { derive, type Settings } from "../policy/settings.ts"
import type { Run } from "../engine/run.ts"
import type { Task, Work } from "../engine/seams.ts"

type Elements = Stream.Stream<unknown, unknown>
type Chunk = NonEmptyReadonlyArray<unknown>

/** A stream, or a function that resumes one. */
export type Source = Elements | ((last: Option.Option<unknown>) => Elements)

/** Refuses the parts of a policy that mean nothing for a stream. */
export const checkForStream = (policy: Settings): void => {
  if (policy.guards.hedge)
    throw new TypeError("Retry.stream cannot hedge: two subscriptions would each deliver the elements")
  if (policy.retryOnResult)
    throw new TypeError("Retry.stream cannot use retryOnResult: a stream has no result. Fail it instead")
}

/** Makes the failure at hand the first of a new run. */
const restart = (run: Run): void => {
  run.attempts = 1
  run.step = undefined
  run.skipped = 0
  run.startedAt = run.clock.monotonicTimeNanosUnsafe()
}

const open = (source: Source, policy: Settings, resetAfter: number, scope: Scope): Effect.Effect<Work<Chunk>> =>
  Effect.gen(function* () {
    const chunks = yield* Queue.unbounded<Chunk, unknown>()
    const wanted = Latch.makeUnsafe()
    let last = Option.none<unknown>()

    const deliver = (chunk: Chunk): void => {
      last = Option.some(chunk.at(-1))
      wanted.closeUnsafe()
      Queue.offerUnsafe(chunks, chunk)
    }

    const call: Task["call"] = (attempt, run) => {
      // The timeout bounds each silence of the source, not a healthy subscription or a slow consumer.
      const timed = <A>(work: Work<A>): Work<A> => policy.guards.attemptTimeout?.around(work, run) ?? work
      const subscription = Effect.scopedWith((own) =>
        Effect.gen(function* () {
          const pull = yield* timed(
            Channel.toPullScoped((typeof source === "function" ? source(last) : source).channel, own)
          )
          const next = Effect.map(Effect.andThen(wanted.await, timed(pull)), deliver)
          return yield* Pull.catchDone(Effect.forever(next, { disableYield: true }), () => Effect.void)
        })
      )
      return Effect.tapError(subscription, () =>
        Effect.sync(() => run.elapsed() - attempt.elapsed >= resetAfter && restart(run))
      )
    }

    yield* execute({ call }, derive(policy, {}, { attemptTimeout: undefined })).pipe(
      Effect.matchCauseEffect({
        onSuccess: () => Queue.end<Chunk, unknown>(chunks),
        onFailure: (cause: Cause.Cause<unknown>) => Queue.failCause(chunks, cause)
      }),
      Effect.forkIn(scope)
    )
    return Effect.andThen(wanted.open, Queue.take(chunks))
  })

/** Subscribes again to a stream that fails. */
export const stream = (source: Source, policy: Settings, resetAfter: number): Elements =>
  Stream.fromChannel(Channel.fromTransform((_, scope) => open(source, policy, resetAfter, scope)))
