import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, type Event, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { Cause, Context, Deferred, Effect, Exit, Fiber, Schedule } from "effect"
import { TestClock } from "effect/testing"
import { bad, Denied, Down, drawing, errorOf, failing, play, script, settle, tagsOf } from "../support/scenario.ts"

const backoff = Backoff.constant(100)

describe("run", () => {
  it.effect("sends each event with the name, the count, the time and the outcome", () =>
    Effect.gen(function* () {
      const error = new Down({})
      const { events, exit } = yield* play(script(Effect.delay(Effect.fail(error), 7), Effect.succeed("ok")), {
        name: "load",
        backoff
      })
      expect(exit).toEqual(Exit.succeed("ok"))
      expect(events).toEqual([
        {
          _tag: "Retrying",
          name: "load",
          attempts: 1,
          elapsed: 7,
          outcome: Exit.fail(error),
          delay: 100,
          silent: false
        },
        { _tag: "Succeeded", name: "load", attempts: 2, elapsed: 107, outcome: Exit.succeed("ok") }
      ])
    })
  )

  it.effect("by default waits by Fibonacci from 100 ms, capped at 30 s, with equal jitter", () =>
    Effect.gen(function* () {
      const longest = (yield* play(failing, { attempts: 20 }).pipe(drawing(1))).waits
      expect([...longest.slice(0, 4), longest.at(-1)]).toEqual([100, 160, 256, 409.6, 30_000])
      expect((yield* play(failing).pipe(drawing(0))).waits).toEqual([50, 80])
    })
  )

  it.effect("gives up with the very Cause of its last failure", () =>
    Effect.gen(function* () {
      const cause = Cause.combine(Cause.fail("first"), Cause.fail("second"))
      const { exit, calls } = yield* play(script(failing, Effect.failCause(cause)))
      expect(calls).toBe(3)
      expect(Exit.isFailure(exit) && exit.cause).toBe(cause)
    })
  )

  it.effect.each([
    ["alone", Cause.die("bug")],
    ["beside a typed error", Cause.combine(Cause.fail("typed"), Cause.die("bug"))]
  ] as const)("a defect %s is fatal, and is not classified", ([, cause]) =>
    Effect.gen(function* () {
      const run = yield* play(Effect.failCause(cause), { retryOn: () => expect.unreachable() })
      expect(run).toMatchObject({ calls: 1, ending: "Fatal" })
      expect(Exit.isFailure(run.exit) && run.exit.cause).toBe(cause)
    })
  )

  it.effect("the classifier gets the error, wherever it is in the cause", () =>
    Effect.gen(function* () {
      const cause = Cause.combine(Cause.interrupt(), Cause.fail("typed"))
      expect((yield* play(Effect.failCause(cause), { retryOn: (error) => error === "typed" })).calls).toBe(3)
    })
  )

  it.effect("a failure among concurrent effects is retried", () =>
    Effect.gen(function* () {
      const both = Effect.all([Effect.never, Effect.delay(failing, 1)], { concurrency: 2 })
      expect(yield* play(both)).toMatchObject({ calls: 3, ending: "termination" })
    })
  )

  it.effect.each([
    [true, 3, "termination", 3, "termination"],
    ["retry", 3, "termination", 3, "termination"],
    ["retrySilently", 3, "termination", 3, "termination"],
    ["stop", 1, "Fatal", 1, "Fatal"],
    [false, 1, "Fatal", 1, "Succeeded"],
    [undefined, 3, "termination", 1, "Succeeded"]
  ] as const)("the verdict %s has its meaning for errors and for results", ([verdict, ...expected]) =>
    Effect.gen(function* () {
      const error = yield* play(failing, { retryOn: () => verdict })
      const result = yield* play(Effect.succeed(1), { retryOnResult: () => verdict })
      expect([error.calls, error.ending, result.calls, result.ending]).toEqual(expected)
      expect(result.exit).toEqual(Exit.succeed(1))
    })
  )

  it.effect("the backoff gets the error, or the rejected result", () =>
    Effect.gen(function* () {
      const seen: Array<unknown> = []
      const spy = Backoff.fromFunction((_, failure) => seen.push(failure))
      yield* play(script(Effect.fail("error"), Effect.succeed("pending")), { backoff: spy, retryOnResult: () => true })
      expect(seen).toEqual(["error", "pending", "pending"])
    })
  )

  it.effect("a bare Schedule sets the waits and the end", () =>
    Effect.gen(function* () {
      const exit = yield* settle(failing.pipe(Retry.report(Schedule.spaced(10).pipe(Schedule.upTo({ times: 5 })))))
      expect(exit).toMatchObject({ value: { attempts: 6, elapsed: 50, ended: { reason: "schedule" } } })
    })
  )

  it.effect("the first limit to be reached stops the run, and the schedule is asked first", () =>
    Effect.gen(function* () {
      const termination = Termination.elapsed(350)
      expect(yield* play(failing, { backoff, termination, attempts: 2 })).toMatchObject({ calls: 2 })
      expect(yield* play(failing, { backoff, termination, attempts: 9 })).toMatchObject({ calls: 4 })
      expect(yield* play(failing, { schedule: backoff, attempts: 5 })).toMatchObject({
        calls: 5,
        ending: "termination"
      })
      expect(yield* play(failing, { backoff: Backoff.intervals([1, 2]) })).toMatchObject({
        calls: 3,
        ending: "schedule"
      })
    })
  )

  it.effect("one of Effect's schedules gets its services and the wall time", () =>
    Effect.gen(function* () {
      class Pause extends Context.Service<Pause, number>()("Pause") {}
      const schedule = Schedule.cron("* * * * *").pipe(Schedule.addDelay(() => Pause))
      yield* TestClock.setTime(45_000)
      const exit = yield* settle(Retry.report(failing, { schedule, attempts: 2 }).pipe(Effect.provideService(Pause, 7)))
      expect(exit).toMatchObject({ value: { elapsed: 15_007 } })
    })
  )

  it.effect("elapsed time does not follow the wall clock backwards", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(1_000_000)
      const { elapsed } = yield* Retry.report(Effect.andThen(TestClock.adjust(5), TestClock.setTime(0)))
      expect(elapsed).toBe(5)
    })
  )

  it.effect("a wait beyond a 32-bit timer is neither cut short nor lost", () =>
    Effect.gen(function* () {
      expect((yield* play(failing, { attempts: 2, backoff: Backoff.constant("40 days") })).times).toEqual([
        0, 3_456_000_000
      ])
    })
  )

  it.live("an endless run with no wait starves neither fibers nor timers", () =>
    Effect.gen(function* () {
      const endless = Retry.run(failing, { attempts: Infinity, backoff: Backoff.constant(0) })
      expect(yield* Effect.race(endless, Effect.as(Effect.sleep(1), "woke"))).toBe("woke")
    })
  )

  it.effect("a long run needs no stack, and its report stays small", () =>
    Effect.gen(function* () {
      const numbered = Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(number))
      const { failures } = yield* Retry.report(numbered, { attempts: 100_000, backoff: Backoff.constant(0) })
      expect(failures.map(errorOf)).toEqual([1, ...Array.from({ length: 9 }, (_, index) => 99_992 + index)])
    })
  )

  it("refuses what is not an Effect", () => {
    expect(() => Retry.run()(bad(() => 1))).toThrow(
      "what is retried must be an Effect (Retry.promise takes a function)"
    )
    expect(() =>
      Retry.run(
        bad(() => 1),
        {}
      )
    ).toThrow("a policy must be given an object of options")
    expect(() => Retry.runOrElse({}, bad("fallback"))).toThrow("orElse must be a function")
  })
})

describe("broken parts of a policy", () => {
  const bug = new Error("bug")
  const throws = () => {
    throw bug
  }

  it.effect.each([
    ["retryOn", { retryOn: throws }],
    ["backoff", { backoff: Backoff.fromFunction(throws) }],
    ["a case of select", { backoff: Backoff.select([[throws, backoff]], backoff) }],
    ["one of Effect's schedules", { schedule: Schedule.while(Schedule.forever, throws) }],
    ["termination", { termination: throws }]
  ] as const)("a throw in %s is a defect that keeps the failure", ([, options]) =>
    Effect.gen(function* () {
      const { exit, events, calls } = yield* play(Effect.fail("judged"), options)
      expect(calls).toBe(1)
      expect(exit).toMatchObject({ cause: { reasons: [{ defect: bug }, { error: "judged" }] } })
      expect(events).toMatchObject([{ _tag: "Fatal", outcome: exit }])
    })
  )

  it.effect("a throw in retryOnResult is a defect", () =>
    Effect.gen(function* () {
      expect(yield* play(Effect.void, { retryOnResult: throws })).toMatchObject({
        exit: Exit.die(bug),
        ending: "Fatal"
      })
    })
  )

  it.effect("an answer that is no verdict is a defect that says what is allowed", () =>
    Effect.gen(function* () {
      const { exit } = yield* play(failing, { retryOn: bad(() => "fatal") })
      expect(Exit.isFailure(exit) && Cause.pretty(exit.cause)).toContain(
        `a classifier's verdict must be "retry", "retrySilently", "stop", a boolean or undefined, but got "fatal"`
      )
    })
  )

  it.effect("a schedule that throws for a hedged copy, before any failure, is a defect", () =>
    Effect.gen(function* () {
      const policy = Policy.make({ schedule: Backoff.fromFunction(throws) }).pipe(Policy.hedge({ after: 10 }))
      expect(yield* play(Effect.never, policy)).toMatchObject({ exit: Exit.die(bug), ending: "Fatal" })
    })
  )

  it.effect("a schedule's own error fails the run, and stays out of the event", () =>
    Effect.gen(function* () {
      const schedule = Schedule.tap(Schedule.forever, () => Effect.fail("own"))
      const { exit, events } = yield* play(Effect.fail("judged"), { schedule })
      expect(exit).toMatchObject({ cause: { reasons: [{ error: "own" }, { error: "judged" }] } })
      expect(events).toEqual([expect.objectContaining({ _tag: "Fatal", outcome: Exit.fail("judged") })])
    })
  )
})

describe("interruption", () => {
  it.effect.each([
    ["an attempt", Effect.never, ["Cancelled"]],
    ["a wait", failing, ["Retrying", "Cancelled"]]
  ] as const)("during %s cancels the run and leaves no timer", ([, effect, expected]) =>
    Effect.gen(function* () {
      const events: Array<Event.Event> = []
      const fiber = yield* Effect.forkChild(Retry.run(effect, { backoff, monitor: (event) => events.push(event) }))
      yield* TestClock.adjust(40)
      yield* Fiber.interrupt(fiber)
      expect(tagsOf(events)).toEqual(expected)
      expect(events.at(-1)).toEqual({ _tag: "Cancelled", name: undefined, attempts: 1, elapsed: 40 })
      expect(yield* TestClock.testClockWith((clock) => Effect.succeed(clock.stateUnsafe().sleeps))).toEqual([])
    })
  )

  it.effect("from inside the attempt is not classified", () =>
    Effect.gen(function* () {
      const run = yield* play(Effect.interrupt, { retryOn: () => true })
      expect(run).toMatchObject({ calls: 1, ending: "Cancelled" })
      expect(Exit.hasInterrupts(run.exit)).toBe(true)
    })
  )

  it.effect("is what a cause with no reason counts as", () =>
    Effect.map(play(Effect.failCause(Cause.empty)), (run) =>
      expect(run).toMatchObject({ calls: 1, ending: "Cancelled" })
    )
  )

  it.effect("from inside a schedule cancels the run", () =>
    Effect.gen(function* () {
      const schedule = Schedule.tap(Schedule.forever, () => Effect.interrupt)
      expect(yield* play(failing, { schedule })).toMatchObject({ calls: 1, ending: "Cancelled" })
    })
  )

  it.effect("of an attempt that cannot be interrupted, and then fails, is not retried", () =>
    Effect.gen(function* () {
      const call = Effect.uninterruptible(Effect.delay(failing, 50))
      const events: Array<Event.Event> = []
      yield* settle(Retry.run(call, { monitor: (event) => events.push(event) }).pipe(Effect.timeout(10)))
      expect(tagsOf(events)).toEqual(["Cancelled"])
    })
  )

  it.effect("between the decision and the exit cancels the run", () =>
    Effect.gen(function* () {
      const retryOnResult = () => (Fiber.getCurrent()!.interruptUnsafe(), false)
      const { ending, exit } = yield* play(Effect.void, { retryOnResult })
      expect([ending, Exit.hasInterrupts(exit)]).toEqual(["Cancelled", true])
    })
  )

  it.effect.each([
    ["no guard", Policy.make({ backoff })],
    ["a deadline", Policy.make({ backoff }).pipe(Policy.deadline("1 hour"))]
  ] as const)("under %s cancels the run, even if a finalizer then dies", ([, policy]) =>
    Effect.gen(function* () {
      const events: Array<Event.Event> = []
      const call = script(failing, Effect.ensuring(Effect.never, Effect.die("bug")))
      const monitored = Policy.extend(policy, { monitor: (event) => events.push(event) })
      yield* settle(Retry.run(call, monitored).pipe(Effect.timeout(150)))
      expect(tagsOf(events)).toEqual(["Retrying", "Cancelled"])
    })
  )

  it.effect("while the closing event is delivered sends no second one", () =>
    Effect.gen(function* () {
      const gate = yield* Deferred.make<void>()
      const seen: Array<string> = []
      const monitor = (event: Event.Event) => Effect.map(Deferred.await(gate), () => seen.push(event._tag))
      const fiber = yield* Effect.forkChild(Retry.run(Effect.void, { monitor }), { startImmediately: true })
      fiber.interruptUnsafe()
      yield* Deferred.succeed(gate, undefined)
      yield* Fiber.await(fiber)
      expect(seen).toEqual(["Succeeded"])
    })
  )
})

describe("runOrElse", () => {
  const policy = Policy.make<Down | Denied, string>({
    retryOn: Classifier.tags("Down"),
    retryOnResult: (result) => result === "pending"
  })
  const orElse = Retry.runOrElse(policy, ({ attempts, reason }) => Effect.succeed(`${reason} at ${attempts}`))

  it.effect("falls back on exhaustion, by errors or by results", () =>
    Effect.gen(function* () {
      expect(yield* settle(orElse(failing))).toEqual(Exit.succeed("termination at 3"))
      expect(yield* settle(orElse(Effect.succeed("pending")))).toEqual(Exit.succeed("termination at 3"))
    })
  )

  it.effect("leaves a success, a fatal error and a defect alone", () =>
    Effect.gen(function* () {
      for (const exit of [Exit.succeed("ok"), Exit.fail(new Denied()), Exit.die("bug")]) {
        expect(yield* settle(orElse(exit as Effect.Effect<string, Denied>))).toEqual(exit)
      }
    })
  )
})

describe("report", () => {
  it.effect("gives the exit, the closing event and the failures, afresh on each run", () =>
    Effect.gen(function* () {
      const call = Effect.flatMap(Retry.attempt, ({ number }) =>
        number === 1 ? Effect.fail("a") : Effect.succeed(number)
      )
      const reporting = Retry.report(call, { backoff, retryOnResult: (number) => number < 3, monitor: Monitor.none })
      const expected = Exit.succeed({
        exit: Exit.succeed(3),
        attempts: 3,
        elapsed: 200,
        ended: { _tag: "Succeeded", name: undefined, attempts: 3, elapsed: 200, outcome: Exit.succeed(3) },
        failures: [Exit.fail("a"), Exit.succeed(2)]
      })
      expect([yield* settle(reporting), yield* settle(reporting)]).toEqual([expected, expected])
    })
  )

  it.effect("of a cancelled run has no failure", () =>
    Effect.map(Retry.report(Effect.interrupt), (report) =>
      expect(report).toMatchObject({ failures: [], ended: { _tag: "Cancelled" } })
    )
  )
})

describe("attempt", () => {
  it.effect("gives the number, the time and the previous outcome", () =>
    Effect.gen(function* () {
      const seen: Array<Retry.Attempt> = []
      yield* play(
        Effect.flatMap(Retry.attempt, (attempt) => Effect.fail(seen.push(attempt))),
        { backoff }
      )
      expect(seen).toEqual([
        { number: 1, elapsed: 0, previous: undefined },
        { number: 2, elapsed: 100, previous: Exit.fail(1) },
        { number: 3, elapsed: 200, previous: Exit.fail(2) }
      ])
    })
  )

  it.live("starts at no elapsed time, on a clock that moves too", () =>
    Effect.map(Retry.run(Retry.attempt), ({ elapsed }) => expect(elapsed).toBe(0))
  )

  it.effect("belongs to the innermost run, and is a first attempt outside any", () =>
    Effect.gen(function* () {
      const seen: Array<number> = []
      const note = Effect.map(Retry.attempt, ({ number }) => seen.push(number))
      yield* play(Effect.all([Retry.run(note), note, failing]), { attempts: 2 })
      expect(seen).toEqual([1, 1, 1, 2])
      expect(yield* Retry.attempt).toEqual({ number: 1, elapsed: 0, previous: undefined })
    })
  )
})
