// The cost of the set-ups that the docs recommend, in nanoseconds. The work is asynchronous, so every timer is really set.
import assert from "node:assert/strict"
import { Budget, Monitor, Policy, Retry, Throttle } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import * as cockatiel from "cockatiel"
import { Effect, Stream } from "effect"
import { HttpClient, HttpClientResponse } from "effect/http"
import ky from "ky"
import pRetry from "p-retry"
import { settings } from "./contenders.ts"
import { inTurns, mapValues, nanosEach } from "./measure.ts"

const ROUNDS = 100
const [TIMEOUT, DEADLINE] = [2000, 10_000]

const { policy, usual, cockatielRetry, pRetryOptions } = settings()
const guarded = policy.pipe(
  Policy.attemptTimeout(TIMEOUT),
  Policy.deadline(DEADLINE),
  Policy.budget(Budget.makeUnsafe())
)

const work = async (): Promise<string> => await Promise.resolve("ok")
const effect: Effect.Effect<string, Error> = Effect.promise(work)

/** Each contender is applied afresh for each run, as where the call has arguments. */
const effects = <Name extends string>(runs: number, contenders: Record<Name, () => Effect.Effect<unknown, unknown>>) =>
  inTurns(
    ROUNDS,
    mapValues(contenders, (make) => () => {
      const loop = Effect.gen(function* () {
        for (let run = 0; run < runs; run++) yield* make()
      })
      return nanosEach(runs, () => Effect.runPromise(loop))
    })
  )

const promises = <Name extends string>(runs: number, contenders: Record<Name, () => Promise<unknown>>) =>
  inTurns(
    ROUNDS,
    mapValues(
      contenders,
      (call) => () =>
        nanosEach(runs, async () => {
          for (let run = 0; run < runs; run++) await call()
        })
    )
  )

/** An Effect under a timeout, a deadline and a budget. */
export const guardedEffect = () =>
  effects(1000, {
    "Retry.run": () => Retry.run(effect, guarded),
    "timeout, retry, timeout": () => effect.pipe(Effect.timeout(TIMEOUT), Effect.retry(usual), Effect.timeout(DEADLINE))
  })

/** An Effect that succeeds at once, under each kind of budget. */
export const budgets = () => {
  const [fixed, adaptive] = [Policy.budget(policy, Budget.makeUnsafe()), Policy.budget(policy, Budget.adaptive())]
  const throttled = Policy.throttle(policy, Throttle.adaptive())
  return effects(2000, {
    "an idle throttle": () => Retry.run(Effect.void, throttled),
    adaptive: () => Retry.run(Effect.void, adaptive),
    fixed: () => Retry.run(Effect.void, fixed)
  })
}

/** A Promise under a timeout, a deadline and a budget. Unless the row says so, the function does not read its signal, which cockatiel always makes. */
export const guardedPromise = () => {
  const within = (millis: number) => cockatiel.timeout(millis, cockatiel.TimeoutStrategy.Aggressive)
  const wrapped = cockatiel.wrap(within(DEADLINE), cockatielRetry, within(TIMEOUT))
  return promises(300, {
    "Retry.promise": () => Retry.promise(work, guarded),
    "Retry.promise, signal read": () => Retry.promise(({ signal }) => (signal.throwIfAborted(), work()), guarded),
    cockatiel: () => wrapped.execute(work)
  })
}

/** An Effect whose runs are counted. */
export const withMetrics = () => {
  const measured = Policy.extend(policy, { monitor: Monitor.metrics })
  return effects(2000, {
    "Retry.run, with metrics": () => Retry.run(effect, measured),
    "Effect.retry, with none": () => Effect.retry(effect, usual)
  })
}

/** A Promise with the caller's signal. */
export const withSignal = () => {
  const { signal } = new AbortController()
  const options = { ...pRetryOptions, signal }
  return promises(5000, {
    "Retry.promise": () => Retry.promise(work, policy, { signal }),
    "p-retry": () => pRetry(work, options)
  })
}

/** Each chunk of a stream whose chunks have one element. */
export const streamChunks = () => {
  const CHUNKS = 5000
  const source = Stream.fromEffectRepeat(effect).pipe(Stream.take(CHUNKS))
  const streams = {
    "Retry.stream": Retry.stream(source, policy),
    "Retry.stream, resuming": Retry.stream(() => source, policy, { resetAfter: "1 minute" }),
    "Retry.stream, with a timeout": Retry.stream(source, Policy.attemptTimeout(policy, TIMEOUT)),
    "Stream.retry": Stream.retry(source, usual)
  }
  const count = async (stream: Stream.Stream<string, Error>) =>
    assert.equal(await Effect.runPromise(Stream.runCount(stream)), CHUNKS)
  return inTurns(
    ROUNDS,
    mapValues(streams, (stream) => () => nanosEach(CHUNKS, () => count(stream)))
  )
}

const URL = "http://127.0.0.1/users/42"
const anyFailure = Policy.make({ attempts: policy.attempts, backoff: policy.backoff })

/** A GET that a stub answers with 200. */
export const overFetch = () => {
  const stub: typeof fetch = async () => new Response(await work())
  const retrying = HttpRetry.fetch(anyFailure, { fetch: stub })
  const client = ky.create({ fetch: stub, retry: 5, timeout: false })
  return promises(300, { "HttpRetry.fetch": () => retrying(URL), ky: () => client(URL), "the stub": () => stub(URL) })
}

/** The same through Effect's HttpClient. */
export const overClient = () => {
  const stub = HttpClient.make((request) =>
    Effect.map(Effect.promise(work), (body) => HttpClientResponse.fromWeb(request, new Response(body)))
  )
  const ours = HttpRetry.client(stub, anyFailure)
  const theirs = HttpClient.retryTransient(stub, { schedule: usual })
  return effects(200, {
    "HttpRetry.client": () => ours.get(URL),
    retryTransient: () => theirs.get(URL),
    "the stub": () => stub.get(URL)
  })
}
