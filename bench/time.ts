// The cost of a run, in nanoseconds.
import assert from "node:assert/strict"
import { Policy, Retry, Throttle } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Clock, Context, Effect } from "effect"
import { contenders, type EffectRetrier, type PromiseRetrier, unavailable } from "./contenders.ts"
import { heapUsed, inTurns, mapValues, nanosEach } from "./measure.ts"

const ROUNDS = 150

const live = Context.get(Context.empty(), Clock.Clock)

/** The live clock, whose time costs as much to read as ever, but which does not wait. */
const impatient: Clock.Clock = Object.assign(Object.create(live), { sleep: () => Effect.void })

const runImpatiently = Effect.runPromiseWith(Context.make(Clock.Clock, impatient))

/** An Effect that fails `failures` times and then succeeds, over and over. */
const flaky = (failures: number, onCall: (calls: number) => void = () => {}) => {
  let calls = 0
  const [down, up] = [Effect.fail(unavailable), Effect.succeed("ok")]
  const effect = Effect.suspend(() => (onCall(++calls), calls % (failures + 1) === 0 ? up : down))
  return { effect, calls: () => calls }
}

/** A turn of many runs in one fiber, so that starting the runtime is not what is measured. */
const effectTurn = (runs: number, failures: number) => (retrying: EffectRetrier) => async () => {
  const { calls, effect } = flaky(failures)
  const loop = Effect.gen(function* () {
    for (let run = 0; run < runs; run++) yield* retrying(effect)
  })
  const nanos = await nanosEach(runs, () => runImpatiently(loop))
  assert.equal(calls(), runs * (failures + 1))
  return nanos
}

/** An Effect that succeeds at once. */
export const success = () =>
  inTurns(
    ROUNDS,
    mapValues(
      { ...contenders().effects, "the bare effect": (effect) => effect } satisfies Record<string, EffectRetrier>,
      effectTurn(5000, 0)
    )
  )

/** Three failures, and then success. */
export const threeFailures = () => inTurns(ROUNDS, mapValues(contenders().effects, effectTurn(1000, 3)))

const promiseTurn = (retrying: PromiseRetrier) => () =>
  nanosEach(10_000, async () => {
    for (let run = 0; run < 10_000; run++) await retrying(resolved)
  })

const resolved = async (): Promise<string> => "ok"

/** A Promise that resolves at once. */
export const promiseSuccess = () =>
  inTurns(
    ROUNDS,
    mapValues(
      { ...contenders().promises, "a bare await": (fn) => fn() } satisfies Record<string, PromiseRetrier>,
      promiseTurn
    )
  )

const endless = contenders(100, Infinity).effects["Retry.run"]

const longTurn = (failures: number) => () => nanosEach(failures, () => runImpatiently(endless(flaky(failures).effect)))

/** The time of each retry in one long run. */
export const longRuns = () =>
  inTurns(10, { "1,000,000 failures": longTurn(1_000_000), "100,000 failures": longTurn(100_000) })

const queueTurn = (runs: number) => () => {
  const policy = Policy.throttle(Policy.make({ attempts: 1 }), Throttle.adaptive())
  const refused = Effect.ignore(Retry.run(Effect.fail({ status: 429, retryAfter: 1000 }), policy))
  const waiting = Effect.replicateEffect(Retry.run(Effect.void, policy), runs, { concurrency: "unbounded" })
  const played = Effect.flatMap(TestRetry.trace(Effect.andThen(refused, waiting)), ({ exit }) => exit)
  return nanosEach(runs, () => Effect.runPromise(played))
}

/** The time of each run that joins a throttle's queue and is served from it, on virtual time. */
export const longQueues = () =>
  inTurns(3, { "100,000 waiting": queueTurn(100_000), "10,000 waiting": queueTurn(10_000) })

/** Bytes by which the heap grows in one run, from its 100,000th failure to its 1,000,000th. */
export const heapGrowth = async (): Promise<number> => {
  let [early, late] = [0, 0]
  const { effect } = flaky(1_000_000, (calls) => {
    if (calls === 100_000) early = heapUsed()
    if (calls === 1_000_000) late = heapUsed()
  })
  await runImpatiently(endless(effect))
  return late - early
}
