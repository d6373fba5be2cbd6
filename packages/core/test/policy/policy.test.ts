import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, type Event, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { Duration, Effect, Pull, Schedule } from "effect"
import { bad, Denied, Down, failing, play, script, settle, tagsOf } from "../support/scenario.ts"

describe("make", () => {
  it("is immutable, and its parts can be read", () => {
    const options = { name: "load", attempts: 4, backoff: Backoff.linear(), retryOn: () => true, monitor: Monitor.none }
    const policy = Policy.make(options)
    options.attempts = 9
    expect(policy).toMatchObject({ ...options, attempts: 4, termination: undefined })
    expect(() => Object.assign(policy, { attempts: 1 })).toThrow(TypeError)
  })

  it.each([
    [{ name: 5 }, "name must be a string, but got 5"],
    [{ termination: 3 }, "termination must be a function, but got 3"],
    [{ backoff: "1 second" }, 'backoff must be a Schedule, such as Backoff.constant("1 second"), but got "1 second"'],
    [{ schedule: Backoff.linear }, "schedule must be a Schedule"],
    [{ retryOn: ["Down"] }, "retryOn must be a function"],
    [{ retryOnResult: null }, "retryOnResult must be a function, but got null"],
    [{ monitor: console }, "monitor must be a function"],
    [{ backoff: Backoff.linear(), schedule: Schedule.forever }, "schedule takes the place of backoff"],
    [3, "must be given an object of options, but got 3"],
    [null, "must be given an object of options, but got null"],
    [[], "must be given an object of options, but got []"]
  ])("refuses bad options where they are given (%#)", (options, message) => {
    for (const build of [Policy.make, Policy.extend, Retry.run] as Array<(options: never) => unknown>) {
      expect(() => build(bad(options))).toThrow(
        expect.objectContaining({ name: "TypeError", message: expect.stringContaining(message) })
      )
    }
  })
})

describe("extend", () => {
  const base = Policy.make({ name: "base", attempts: 4, backoff: Backoff.constant(10) })

  it("replaces the given parts, and leaves the original alone", () => {
    expect(Policy.extend(base, { attempts: 2, name: undefined })).toMatchObject({
      name: "base",
      attempts: 2,
      backoff: base.backoff
    })
    expect(base.pipe(Policy.named("other"))).toMatchObject({ name: "other", attempts: 4 })
    expect(base).toMatchObject({ name: "base", attempts: 4 })
    expect(() => Policy.named(bad(undefined))).toThrow("name must be a string")
  })

  it("lets backoff and schedule replace each other", () => {
    const scheduled = Policy.extend(base, { schedule: Schedule.forever })
    expect(scheduled).toMatchObject({ backoff: undefined, schedule: Schedule.forever })
    expect(Policy.extend(scheduled, { backoff: base.backoff })).toMatchObject({
      backoff: base.backoff,
      schedule: undefined
    })
  })

  it.effect("chains onto a classifier", () =>
    Effect.gen(function* () {
      const strict = Policy.make({ retryOn: Classifier.tags("Down") })
      const retryOn = Classifier.first([Classifier.when((error) => error === "also", "retry"), strict.retryOn])
      const call = script(Effect.fail("also"), failing, Effect.fail(new Denied()))
      expect(yield* play(call, Policy.extend(strict, { retryOn, attempts: 9 }))).toMatchObject({
        calls: 3,
        ending: "Fatal"
      })
    })
  )
})

describe("defaults", () => {
  const house = Effect.provide(
    Policy.defaults({ attempts: 5, backoff: Backoff.constant(7), retryOn: Classifier.tags("Down") })
  )

  it.effect("fill in only what a policy leaves out", () =>
    Effect.gen(function* () {
      expect((yield* play(failing)).waits).toEqual([7, 7, 7, 7])
      expect((yield* play(failing, { attempts: 2 })).waits).toEqual([7])
      expect((yield* play(failing, { termination: Termination.attempts(7) })).calls).toBe(7)
      expect((yield* play(failing, { schedule: Schedule.recurs(8) })).calls).toBe(9)
      expect((yield* play(Effect.fail("other"))).calls).toBe(1)
      expect((yield* play(Effect.fail("other"), { retryOn: () => undefined })).calls).toBe(5)
    }).pipe(house)
  )

  it.effect("nest, and a new limit replaces the whole of the old", () =>
    Effect.gen(function* () {
      const longer = Effect.provide(Policy.defaults({ termination: Termination.attempts(7) }))
      const slower = Effect.provide(Policy.defaults({ backoff: Backoff.constant(9) }))
      expect((yield* longer(play(failing))).waits).toEqual([7, 7, 7, 7, 7, 7])
      expect((yield* slower(play(failing))).waits).toEqual([9, 9, 9, 9])
      expect((yield* slower(play(Effect.fail("other")))).calls).toBe(1)
    }).pipe(house)
  )

  it.effect("give a monitor to policies that have none", () =>
    Effect.gen(function* () {
      const events: Array<Event.Event> = []
      yield* Effect.all([Retry.run(Effect.void), Retry.run(Effect.void, { monitor: Monitor.none })]).pipe(
        Effect.provide(Policy.defaults({ monitor: (event) => events.push(event) }))
      )
      expect(tagsOf(events)).toEqual(["Succeeded"])
    })
  )

  it("refuse what has no default", () => {
    expect(() => Policy.defaults(bad({ name: "x" }))).toThrow(
      'Policy.defaults has no option "name"; its options are attempts, termination, backoff, retryOn, monitor'
    )
  })
})

describe("toSchedule", () => {
  it.effect("has the policy's classifier, and follows the defaults", () =>
    Effect.gen(function* () {
      let calls = 0
      const call = Effect.suspend(() => Effect.fail(++calls < 5 ? new Down({}) : new Denied()))
      const schedule = Policy.toSchedule({ retryOn: Classifier.tags("Down") })
      yield* settle(Effect.retry(call, schedule).pipe(Effect.provide(Policy.defaults({ attempts: 9 }))))
      expect(calls).toBe(5)
    })
  )

  it.effect("reads time only from its step", () =>
    Effect.gen(function* () {
      const policy = Policy.make({ backoff: Backoff.constant(100), termination: Termination.elapsed(1000) })
      const step = yield* Schedule.toStep(Policy.toSchedule(policy))
      const waits = yield* Effect.forEach([5000, 5899, 5900], (now) =>
        Pull.catchDone(
          Effect.map(step(now, "error"), ([, wait]) => Duration.toMillis(wait)),
          () => Effect.succeed("done")
        )
      )
      expect(waits).toEqual([100, 100, "done"])
    })
  )
})

it("a policy can stand for its options, spread or whole, unless that would lose its piped steps", () => {
  const plain = Policy.make({ name: "load" })
  const expected = String(Policy.make({ name: "load", attempts: 5 }))
  expect(String(Policy.make({ ...plain, attempts: 5 }))).toBe(expected)
  expect(String(Policy.extend(Policy.make({ attempts: 5 }), plain))).toBe(expected)
  expect(() => Policy.make({ ...plain, attempts: 0 })).toThrow("attempts must be")

  const timed = Policy.attemptTimeout(Policy.make(), 100)
  const uses = [() => Retry.run({ ...timed }), () => Policy.extend(plain, timed), () => Policy.defaults(bad(timed))]
  for (const use of uses) expect(use).toThrow("a policy with piped steps cannot be used as options; use Policy.extend")
})

it.effect("a layer of defaults that is provided twice adds up with what lies between", () =>
  Effect.gen(function* () {
    const house = Effect.provide(Policy.defaults({ backoff: Backoff.constant(7) }))
    const run = yield* play(failing).pipe(house, Effect.provide(Policy.defaults({ attempts: 1 })), house)
    expect(run.calls).toBe(1)
  })
)
