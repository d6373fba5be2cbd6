import { expect, it } from "@effect/vitest"
import { Backoff, type Event, Monitor, Policy, Retry } from "@reprise/core"
import { Clock, Effect, Exit, Random } from "effect"
import { behaviours, int, isResult, oneOf, options, seeded } from "../support/arbitrary.ts"
import { runners, unwrap } from "../support/runners.ts"
import { play, script, settle } from "../support/scenario.ts"

const exitOf = (behaviour: string): Exit.Exit<string, string> =>
  isResult(behaviour) ? Exit.succeed(behaviour) : Exit.fail(behaviour)

it.effect.prop(
  "a run keeps its limit, waits between calls only, closes once, and gives its last outcome",
  [options, behaviours, int(0, 1000)],
  ([policy, steps, seed]) =>
    Effect.gen(function* () {
      const run = yield* play(script(...steps.map(exitOf)), policy).pipe(Random.withSeed(seed))
      expect(run.calls).toBeLessThanOrEqual(policy.attempts)
      expect(run.waits).toHaveLength(run.calls - 1)
      expect(run.waits.every((wait) => wait >= 0 && Number.isFinite(wait))).toBe(true)
      expect(run.endedAt).toBeCloseTo(
        run.waits.reduce((sum, wait) => sum + wait, 0),
        3
      )
      expect(run.events.filter((event) => event._tag !== "Retrying")).toEqual([run.events.at(-1)])
      expect(run.events.map((event) => event.attempts)).toEqual(run.times.map((_, index) => index + 1))
      expect(run.exit).toEqual(exitOf(steps[run.calls - 1]!))
      expect(steps.slice(0, run.calls - 1).filter((step) => step === "ok" || step === "fatal")).toEqual([])
    }),
  seeded
)

it.effect.prop(
  "Effect.retry with Policy.toSchedule waits as Retry.run does",
  [options, behaviours, int(0, 1000)],
  ([all, steps, seed]) =>
    Effect.gen(function* () {
      const policy = Policy.make({ ...all, retryOnResult: undefined })
      const ours = yield* play(script(...steps.map(exitOf)), policy).pipe(Random.withSeed(seed))
      const start = yield* Clock.currentTimeMillis
      const times: Array<number> = []
      const call = Effect.flatMap(Clock.currentTimeMillis, (now) => exitOf(steps[times.push(now - start) - 1]!))
      const exit = yield* settle(Effect.retry(call, Policy.toSchedule(policy))).pipe(Random.withSeed(seed))
      expect(exit).toEqual(ours.exit)
      expect(times).toEqual(ours.times.map((time) => expect.closeTo(time, 3)))
    }),
  seeded
)

it.effect.prop(
  "the Effect, Promise and blocking runners give the same calls, waits and events",
  [options, behaviours, int(0, 1000)],
  ([policy, steps, seed]) =>
    Effect.gen(function* () {
      const [first, ...others] = yield* Effect.forEach(runners, ({ observe }) =>
        observe(({ number }) => exitOf(steps[number - 1]!), policy).pipe(Random.withSeed(seed))
      )
      expect(others).toEqual([first, first])
    }),
  seeded
)

it.effect.prop(
  "a Promise whose first attempt is made outside the engine gives what the engine gives",
  [int(1, 8), behaviours, oneOf(true, false)],
  ([attempts, steps, fallback]) =>
    Effect.promise(async () => {
      const policy = { attempts, backoff: Backoff.constant(0), retryOn: (error: unknown) => error !== "fatal" }
      const orElse = fallback ? (event: Event.Exhausted) => [event.attempts, event.outcome] : undefined
      const observe = async (signal?: AbortSignal) => {
        const seen: Array<unknown> = []
        const call = async ({ number, previous }: Retry.Attempt) => {
          seen.push([number, previous])
          return unwrap(exitOf(steps[number - 1]!))
        }
        return [await Promise.allSettled([Retry.promise(call, policy, { orElse, signal })]), seen]
      }
      // A signal makes the run start in the engine.
      expect(await observe()).toEqual(await observe(new AbortController().signal))
    }),
  seeded
)

it.effect.prop(
  "a run that no one hears gives what a monitored one gives",
  [options, behaviours, int(0, 1000), oneOf(true, false)],
  ([all, steps, seed, nested]) =>
    Effect.gen(function* () {
      const observe = (monitor?: Monitor.Monitor) =>
        Effect.gen(function* () {
          const seen: Array<Retry.Attempt> = []
          const call = Effect.flatMap(Retry.attempt, (attempt) => exitOf(steps[seen.push(attempt) - 1]!))
          const inner = Effect.exit(Retry.run(call, { ...all, retryOnResult: undefined, monitor }))
          const program = Effect.all([inner, Retry.attempt])
          const outer = Retry.run(script(Effect.fail("first"), program), { backoff: Backoff.constant(0) })
          return [yield* settle(nested ? outer : program), seen]
        }).pipe(Random.withSeed(seed))
      expect(yield* observe()).toEqual(yield* observe(Monitor.none))
    }),
  seeded
)
