import { createWriteStream, mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, it, vi } from "@effect/vitest"
import { Backoff, Classifier, type Event, Jitter, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit, Random, Schedule } from "effect"
import * as actors from "../../../../examples/actors.ts"
import { runners } from "../support/runners.ts"
import { Denied, drawing, failing, play, script, settle, tagsOf } from "../support/scenario.ts"

it.effect("retrying makes 3 calls", () => Effect.map(play(failing), ({ calls }) => expect(calls).toBe(3)))

it.effect("retryFor a count, or a time", () =>
  Effect.gen(function* () {
    expect((yield* play(failing, { termination: Termination.attempts(5) })).calls).toBe(5)
    const timed = yield* play(failing, {
      termination: Termination.elapsed("5 minutes"),
      backoff: Backoff.constant("1 minute")
    })
    expect(timed.times).toEqual([0, 60_000, 120_000, 180_000, 240_000])
  })
)

it.effect.each([
  ["or", Termination.either, 5],
  ["and", Termination.both, 10]
] as const)("a count %s a time", ([, join, calls]) =>
  Effect.gen(function* () {
    const termination = join(Termination.attempts(5), Termination.elapsed("10 seconds"))
    expect(yield* play(failing, { termination, backoff: Backoff.constant("1 second") })).toMatchObject({ calls })
  })
)

it.effect("neverRetry and retryForever", () =>
  Effect.gen(function* () {
    expect((yield* play(failing, { termination: Termination.always })).calls).toBe(1)
    const call = script(...Array.from({ length: 99 }, () => failing), Effect.fail(new Denied()))
    const run = yield* play(call, { termination: Termination.never, retryOn: Classifier.tags("Down") })
    expect(run).toMatchObject({ calls: 100, ending: "Fatal" })
  })
)

it.effect.each([
  ["constant", [100, 100, 100, 100]],
  ["linear", [100, 200, 300, 400]],
  ["exponential", [100, 200, 400, 800]],
  ["fibonacci", [100, 160, 256, 409.6]]
] as const)("%s backoff, from 100 and with no argument", ([name, waits]) =>
  Effect.gen(function* () {
    expect(yield* play(failing, { attempts: 5, backoff: Backoff[name](100) })).toMatchObject({ waits })
    expect(yield* play(failing, { attempts: 5, backoff: Backoff[name]() })).toMatchObject({ waits })
  })
)

it.effect("selectedBackoff", () =>
  Effect.gen(function* () {
    const backoff = Backoff.select([[(error) => error === "throttled", Backoff.constant(5000)]], Backoff.linear(100))
    const run = yield* play(script(failing, Effect.fail("throttled"), failing), { attempts: 4, backoff })
    expect(run.waits).toEqual([100, 5000, 300])
  })
)

it.effect("randomized by a bound, and by a range", () =>
  Effect.gen(function* () {
    const bound = Backoff.constant(1000).pipe(Jitter.range(0, 100))
    const { waits } = yield* play(failing, { attempts: 1001, backoff: bound }).pipe(Random.withSeed(1))
    const quarters = [1000, 1025, 1050, 1075].map(
      (low) => waits.filter((wait) => wait >= low && wait < low + 25).length
    )
    expect(quarters.reduce((sum, count) => sum + count)).toBe(1000)
    expect(Math.min(...quarters)).toBeGreaterThan(200)

    const range = play(failing, {
      attempts: 2,
      backoff: Backoff.linear("5 minutes").pipe(Jitter.range("-30 seconds", "30 seconds"))
    })
    expect([(yield* drawing(0)(range)).waits, (yield* drawing(1)(range)).waits]).toEqual([[270_000], [330_000]])
  })
)

it.effect.each([
  ["stop", 1, ["Warn"]],
  ["retry", 3, ["Info", "Info", "Error"]],
  ["retrySilently", 3, ["Error"]]
] as const)("the classification %s, and its default log levels", ([verdict, calls, levels]) =>
  Effect.gen(function* () {
    const run = yield* play(failing, { retryOn: () => verdict, monitor: Monitor.log() })
    expect([run.calls, run.logs.map((log) => log.level)]).toEqual([calls, levels])
  })
)

it.effect("partial classifiers and orOnError", () =>
  Effect.gen(function* () {
    const isA = (error: unknown) => error === "a"
    const retryOn = Classifier.first([Classifier.when(isA, "stop"), Classifier.when(isA, "retry")])
    const runs = yield* Effect.forEach([Effect.fail("a"), Effect.fail("b"), Effect.die("b")], (call) =>
      play(call, { retryOn })
    )
    expect(runs.map((run) => run.calls)).toEqual([1, 3, 1])
  })
)

it.effect("onResult and rejectResult", () =>
  Effect.gen(function* () {
    const number = Effect.map(Retry.attempt, (attempt) => attempt.number)
    expect(yield* play(number, { retryOnResult: (n) => n < 2 })).toMatchObject({
      exit: Exit.succeed(2),
      ending: "Succeeded"
    })
    expect(yield* play(number, { retryOnResult: () => true })).toMatchObject({
      exit: Exit.succeed(3),
      ending: "termination"
    })
  })
)

it.effect("retrying, interrupted and aborted events", () =>
  Effect.gen(function* () {
    const options = {
      name: "job",
      attempts: 2,
      backoff: Backoff.constant(5),
      retryOn: (error: string) => error === "a"
    }
    expect((yield* play(Effect.fail("a"), options)).events).toMatchObject([
      { _tag: "Retrying", name: "job", outcome: Exit.fail("a"), attempts: 1, delay: 5 },
      { _tag: "Exhausted", name: "job", outcome: Exit.fail("a"), attempts: 2 }
    ])
    expect((yield* play(Effect.fail("b"), options)).events).toMatchObject([
      { _tag: "Fatal", name: "job", outcome: Exit.fail("b"), attempts: 1 }
    ])
  })
)

it.effect("a log level per outcome", () =>
  Effect.gen(function* () {
    const monitor = Monitor.log({
      retrying: ({ outcome }) => (Exit.isSuccess(outcome) ? "Debug" : "Warn"),
      exhausted: "Fatal"
    })
    const { logs } = yield* play(script(failing, Effect.void), { retryOnResult: () => true, monitor })
    expect(logs.map((log) => log.level)).toEqual(["Warn", "Debug", "Fatal"])
  })
)

it.effect("alsoMonitorWith tells each, even if another throws", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const monitor = Monitor.all([() => seen.push("before"), () => JSON.parse("{"), () => seen.push("after")])
    yield* play(Effect.void, { monitor })
    expect(seen).toEqual(["before", "after"])
  })
)

it.effect("own termination, backoff and monitor", () =>
  Effect.gen(function* () {
    const run = yield* play(failing, {
      termination: ({ nextDelay }) => nextDelay > 40,
      backoff: Schedule.exponential(10)
    })
    expect(run.waits).toEqual([10, 20, 40])
    expect(tagsOf(run.events)).toEqual(["Retrying", "Retrying", "Retrying", "Exhausted"])
  })
)

it.effect("an implicit policy in scope", () =>
  Effect.gen(function* () {
    let calls = 0
    yield* settle(Retry.run(Effect.failSync(() => calls++)).pipe(Effect.provide(Policy.defaults({ attempts: 6 }))))
    expect(calls).toBe(6)
  })
)

it.effect("named and unnamed operations", () =>
  Effect.gen(function* () {
    const policy = Policy.make({ monitor: Monitor.log() })
    const runs = yield* Effect.all([play(failing, policy), play(failing, Policy.named(policy, "sync"))])
    expect(runs.map(({ logs }) => logs.map((log) => log.text.split(":")[0]))).toEqual([
      ["operation", "operation", "operation"],
      ["sync", "sync", "sync"]
    ])
  })
)

it.effect("print to stderr and to a file: nothing, a message or a stack, per event or per outcome", () =>
  Effect.gen(function* () {
    const actions = {
      retrying: ({ outcome }: Event.Retrying) => (Exit.isSuccess(outcome) ? "nothing" : "message"),
      exhausted: "stack"
    } as const
    const folder = mkdtempSync(join(tmpdir(), "reprise-"))
    const file = createWriteStream(join(folder, "retries.log"))
    const stderr = vi.spyOn(process.stderr, "write").mockReturnValue(true)
    const monitor = Monitor.all([Monitor.print(file, actions), Monitor.print(process.stderr, actions)])
    const call = script(Effect.void, Effect.fail(new Error("disk full")))
    yield* play(call, { name: "save", backoff: Backoff.constant(5), retryOnResult: () => true, monitor })
    const printed = stderr.mock.calls.map(([text]) => text).join("")
    stderr.mockRestore()
    yield* Effect.promise(() => new Promise((resolve) => file.end(resolve)))
    const written = readFileSync(file.path, "utf8")
    rmSync(folder, { recursive: true })

    expect(printed).toBe(written)
    expect(written.split("\n").slice(0, 4)).toEqual([
      "save: attempt 2 failed, retrying in 5ms: Error: disk full",
      "save: attempt 3 failed, giving up (termination): Error: disk full",
      "  Error: disk full",
      expect.stringMatching(/^ +at .*atmos\.test/)
    ])
  })
)

it("retry, which blocks, gives the value or the last thing thrown", () => {
  const policy = { backoff: Backoff.constant(0) }
  const until =
    (last: number) =>
    ({ number }: Retry.Attempt) => {
      if (number < last) throw new Error(`failure ${number}`)
      return "value"
    }
  expect(Retry.sync(until(3), policy)).toBe("value")
  expect(() => Retry.sync(until(4), policy)).toThrow("failure 3")
})

it("retryAsync counts a throw before the promise exists", async () => {
  const call = ({ number }: Retry.Attempt) => (number === 1 ? JSON.parse("{") : Promise.resolve(number))
  expect(await Retry.promise(call, { backoff: Backoff.constant(0) })).toBe(2)
})

it.effect.each(runners)("a swappable clock, for $name", ({ observe }) =>
  Effect.map(
    observe(() => Exit.fail("no"), { backoff: Backoff.constant("1 day") }),
    ({ times }) => expect(times).toEqual([0, 86_400_000, 172_800_000])
  )
)

it.effect("ask an actor with a timeout until it answers, and pipe the answer to another", () =>
  Effect.gen(function* () {
    const printed = vi.spyOn(console, "log").mockReturnValue()
    const logger = vi.spyOn(console, "info").mockReturnValue()
    const { exit, events } = yield* TestRetry.trace(actors.program)
    const notes = [...printed.mock.calls]
    for (const spy of [printed, logger]) spy.mockRestore()
    const timedOut = { _tag: "Retrying", outcome: { cause: { reasons: [{ error: { _tag: "AttemptTimeoutError" } }] } } }
    expect(exit).toEqual(Exit.void)
    expect(events).toMatchObject([timedOut, timedOut, { _tag: "Succeeded", attempts: 3 }])
    expect(notes).toEqual([["scribe: the answer to ask 3"]])
  })
)
