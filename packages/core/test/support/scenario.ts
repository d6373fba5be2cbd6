import { type Event, Monitor, Policy, Retry } from "@reprise/core"
import { Cause, Clock, Data, Effect, Exit, Fiber, Layer, Logger, Random, References } from "effect"
import { TestClock } from "effect/testing"

export class Down extends Data.TaggedError("Down")<{ status?: number }> {}
export class Denied extends Data.TaggedError("Denied") {}

/** Passes a value that the types would refuse. */
export const bad = (value: unknown) => value as never

/** A `Random` whose every draw is `value`. */
export const drawing = (value: number) =>
  Effect.provideService(Random.Random, { nextDoubleUnsafe: () => value, nextIntUnsafe: () => 0 })

/** Runs an effect to its end on the TestClock. */
export const settle = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.forkChild(effect, { startImmediately: true })
    while (!fiber.pollUnsafe()) {
      yield* Effect.yieldNow
      const [next] = (yield* TestClock.testClockWith((clock) => Effect.succeed(clock.stateUnsafe()))).sleeps
      if (next) yield* TestClock.setTime(next[0])
    }
    return yield* Fiber.await(fiber)
  })

/** An effect that behaves as each step in turn, and then as the last for ever. */
export const script = <Steps extends Array<Effect.Effect<unknown, unknown>>>(...steps: Steps) => {
  let calls = 0
  return Effect.suspend(() => steps[Math.min(calls++, steps.length - 1)]!) as Effect.Effect<
    Effect.Success<Steps[number]>,
    Effect.Error<Steps[number]>
  >
}

export const failing = Effect.fail(new Down({}))

/** Gives the log entries of an effect, at every level, beside its result. */
export const logged = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.suspend(() => {
    const logs: Array<{ level: string; text: string; cause: Cause.Cause<unknown>; annotations: object }> = []
    const logger = Logger.make(({ cause, fiber, logLevel, message }) => {
      logs.push({
        level: logLevel,
        text: String(message),
        cause,
        annotations: fiber.getRef(References.CurrentLogAnnotations)
      })
    })
    return effect.pipe(
      Effect.provide(Layer.merge(Logger.layer([logger]), Layer.succeed(References.MinimumLogLevel, "All"))),
      Effect.map((result) => ({ result, logs }))
    )
  })

/** Runs an effect under a policy on the TestClock, and says all that happened. Times count from the start. */
export const play = <A, E>(effect: Effect.Effect<A, E>, input?: Policy.Options<E, A, unknown>) =>
  Effect.gen(function* () {
    const start = yield* Clock.currentTimeMillis
    const now = Effect.map(Clock.currentTimeMillis, (time) => Math.round((time - start) * 1e4) / 1e4)
    const times: Array<number> = []
    const events: Array<Event.Event<E, A>> = []
    const base = Policy.make(input)
    const policy = Policy.extend(base, { monitor: Monitor.all<E, A>([(event) => events.push(event), base.monitor]) })
    const call = Effect.flatMap(now, (time) => (times.push(time), effect))
    const { result: exit, logs } = yield* logged(settle(Retry.run(call, policy)))
    const waits = events.flatMap((event) => (event._tag === "Retrying" ? [event.delay] : []))
    const last = events.at(-1)!
    const ending = last._tag === "Exhausted" ? last.reason : last._tag
    return { exit, calls: times.length, times, waits, events, ending, endedAt: yield* now, logs }
  })

/** What an exit failed with. */
export const errorOf = (exit: Exit.Exit<unknown, unknown>) =>
  Exit.isFailure(exit) ? Cause.squash(exit.cause) : "no error"

export const tagsOf = (events: ReadonlyArray<Event.Event>) => events.map((event) => event._tag)
