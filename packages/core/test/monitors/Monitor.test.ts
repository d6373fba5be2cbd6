import { describe, expect, it } from "@effect/vitest"
import { Backoff, type Event, Monitor, Retry } from "@reprise/core"
import { Cause, Effect, Exit, Logger, Redacted } from "effect"
import { TestConsole } from "effect/testing"
import { bad, Down, failing, logged, play, script, settle } from "../support/scenario.ts"

const backoff = Backoff.constant(100)
const lines = (logs: Array<{ level: string; text: string }>) => logs.map(({ level, text }) => `${level} ${text}`)

describe("the default monitor", () => {
  it.effect("logs failures at Debug, and nothing of a success or a cancellation", () =>
    Effect.gen(function* () {
      const runs = [failing, Effect.die("bug"), Effect.void, Effect.interrupt].map((call: Effect.Effect<void, Down>) =>
        settle(Retry.run(call, { attempts: 2, backoff }))
      )
      expect(lines((yield* logged(Effect.all(runs))).logs)).toEqual([
        "Debug operation: attempt 1 failed, retrying in 100ms: Down",
        "Debug operation: attempt 2 failed, giving up (termination): Down",
        "Debug operation: attempt 1 failed, not retrying: bug"
      ])
    })
  )

  it.effect("formats nothing at the default log level", () =>
    Effect.gen(function* () {
      let formatted = 0
      yield* settle(Retry.run(Effect.fail({ toString: () => `${++formatted}` })))
      expect(formatted).toBe(0)
      expect(yield* TestConsole.logLines).toEqual([])
    })
  )
})

describe("log", () => {
  it.effect("gives annotations and the cause", () =>
    Effect.gen(function* () {
      const error = new Error("refused", { cause: new Error("inner") })
      const { logs } = yield* play(Effect.fail(error), { name: "load", attempts: 2, backoff, monitor: Monitor.log() })
      const common = { "retry.name": "load" }
      expect(logs.map((log) => log.annotations)).toEqual([
        { ...common, "retry.event": "Retrying", "retry.attempts": 1, "retry.elapsed_ms": 0, "retry.delay_ms": 100 },
        {
          ...common,
          "retry.event": "Exhausted",
          "retry.attempts": 2,
          "retry.elapsed_ms": 100,
          "retry.reason": "termination"
        }
      ])
      expect(Cause.squash(logs[0]!.cause)).toBe(error)
      expect(logs[0]!.text).toBe("load: attempt 1 failed, retrying in 100ms: Error: refused (cause: Error: inner)")
    })
  )

  it.effect("takes a level, None or a function for each event", () =>
    Effect.gen(function* () {
      const monitor = Monitor.log({
        retrying: ({ attempts }) => (attempts > 1 ? "Warn" : "None"),
        succeeded: "Trace",
        cancelled: "Info",
        fatal: undefined
      })
      const retryOnResult = (result: unknown) => result !== "ok"
      const run = yield* play(script(failing, Effect.succeed({ ready: false }), Effect.succeed("ok")), {
        backoff,
        monitor,
        retryOnResult
      })
      expect(lines(run.logs)).toEqual([
        'Warn operation: attempt 2 failed, retrying in 100ms: rejected result {"ready":false}',
        "Trace operation: attempt 3 succeeded"
      ])
      expect(lines((yield* play(Effect.interrupt, { monitor })).logs)).toEqual([
        "Info operation: cancelled at attempt 1"
      ])
    })
  )

  it.effect("names the defect when a classifier is broken", () =>
    Effect.gen(function* () {
      const { logs } = yield* play(failing, { retryOn: () => JSON.parse("{"), monitor: Monitor.log() })
      expect(logs[0]!.text).toContain("not retrying: SyntaxError")
    })
  )
})

describe("text from an error", () => {
  const printed = (failure: unknown, name?: string) =>
    Effect.gen(function* () {
      yield* Effect.exit(Retry.run(Effect.fail(failure), { name, attempts: 1, monitor: Monitor.log() }))
      return (yield* TestConsole.logLines).filter((part) => typeof part === "string").join(" ")
    }).pipe(Effect.provide(TestConsole.layer, { local: true }))

  const forged = "oops\nFORGED\r\n FORGED\n} FORGED\u001b[2J\u009b2J\u2028\u202e"

  it.effect.each<[string, unknown]>([
    ["a string", forged],
    ["a message", new Error(forged)],
    ["a name", Object.assign(new Error("x"), { name: forged })],
    ["a stack", Object.assign(new Error("x"), { stack: forged })],
    ["a nested cause", new Error("x", { cause: new Error(forged) })],
    ["a field", { detail: forged }],
    ["a toString", { toString: () => forged }]
  ])("in %s cannot forge a line or steer a terminal", ([, failure]) =>
    Effect.gen(function* () {
      const output = yield* printed(failure, forged)
      expect(output).toContain("oops\\nFORGED\\u000d")
      expect(output).not.toMatch(/^[ }]*FORGED/m)
      expect(output.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u2028\u202e]/u)
    })
  )

  it.effect("keeps its stack frames, and its kind of reason, when it is escaped", () =>
    Effect.gen(function* () {
      const cause = Cause.combine(Cause.fail(new RangeError("a\nb")), Cause.die("c\nd"))
      const { logs } = yield* play(Effect.failCause(cause), { monitor: Monitor.log() })
      expect(logs[0]!.cause.reasons.map((reason) => reason._tag)).toEqual(["Fail", "Die"])
      expect(Cause.pretty(logs[0]!.cause)).toMatch(/^RangeError: a\\nb\n +at .*Monitor\.test/)
    })
  )

  it.effect("keeps Redacted redacted", () =>
    Effect.gen(function* () {
      const secret = Redacted.make("hunter2")
      for (const failure of [secret, { secret }, new Error("no", { cause: { secret } })]) {
        const output = yield* printed(failure)
        expect(output).toContain("<redacted>")
        expect(output).not.toContain("hunter2")
      }
    })
  )

  const revoked = Proxy.revocable({}, {})
  revoked.revoke()
  const circular: Record<string, unknown> = {}
  circular.cause = circular
  const trap = () => JSON.parse("{")

  it.effect.each<[string, () => unknown]>([
    ["undefined", () => undefined],
    ["null", () => null],
    ["a symbol", () => Symbol("s")],
    ["a bigint", () => 1n],
    ["an object with no prototype", () => Object.create(null)],
    ["a circular object", () => circular],
    ["a revoked proxy", () => revoked.proxy],
    ["a throwing toString", () => ({ toString: trap })],
    ["a throwing message", () => Object.defineProperty(new Error(), "message", { get: trap })]
  ])("is found for %s", ([, make]) =>
    Effect.map(printed(make()), (output) =>
      expect(output).toMatch(/ERROR .*attempt 1 failed, giving up \(termination\): \S/)
    )
  )

  it.effect("is cut to 1,000 characters in a line, and 8,000 in a stack", () =>
    Effect.gen(function* () {
      const error = new Error(`${"\n".repeat(900)}${"\n    at somewhere".repeat(100_000)}`)
      const { logs } = yield* play(Effect.fail(error), { attempts: 1, monitor: Monitor.log() })
      expect(logs[0]!.text).toHaveLength(1000)
      expect(logs[0]!.text.at(-1)).toBe("…")
      expect(Cause.pretty(logs[0]!.cause).length).toBeLessThanOrEqual(8000)
    })
  )
})

describe("any monitor", () => {
  it.effect("is awaited before the wait begins", () =>
    Effect.gen(function* () {
      expect((yield* play(failing, { backoff, monitor: () => Effect.sleep(5) })).times).toEqual([0, 105, 210])
      const order: Array<string> = []
      const monitor = async ({ _tag }: Event.Event) => order.push(await Promise.resolve(_tag))
      yield* play(
        Effect.suspend(() => Effect.fail(order.push("call"))),
        { attempts: 2, backoff: Backoff.constant(0), monitor }
      )
      expect(order).toEqual(["call", "Retrying", "call", "Exhausted"])
    })
  )

  it.effect.each<[string, Monitor.Monitor]>([
    ["throws", () => JSON.parse("{")],
    ["rejects", () => Promise.reject(new Error("no"))],
    ["fails", () => Effect.fail("no")],
    ["interrupts itself", () => Effect.interrupt],
    ["picks no level", Monitor.log({ retrying: bad(() => "loud"), succeeded: bad(() => "loud") })]
  ])("that %s changes nothing, and is logged at Warn", ([, monitor]) =>
    Effect.gen(function* () {
      const { result, logs } = yield* logged(settle(Retry.run(script(failing, Effect.succeed("ok")), { monitor })))
      expect(result).toEqual(Exit.succeed("ok"))
      expect(lines(logs)).toEqual([
        expect.stringMatching(/^Warn operation: the monitor of Retrying failed: \S/),
        expect.stringMatching(/^Warn operation: the monitor of Succeeded failed: \S/)
      ])
    })
  )

  it.effect("changes nothing even when the Logger itself throws", () =>
    Effect.gen(function* () {
      const run = Retry.run(script(failing, Effect.succeed("ok")), { monitor: Monitor.log() })
      expect(yield* settle(Effect.provide(run, Logger.layer([Logger.make(() => JSON.parse("{"))])))).toEqual(
        Exit.succeed("ok")
      )
    })
  )
})

describe("on", () => {
  it.effect("calls back by kind, and Ended even if the callback before it throws", () =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      const monitor = Monitor.on({
        Retrying: ({ silent }) => seen.push(`silent ${silent}`),
        Exhausted: () => (seen.push("Exhausted"), JSON.parse("{")),
        Fatal: undefined,
        Ended: ({ _tag }) => seen.push(`Ended ${_tag}`)
      })
      const { logs } = yield* play(failing, { attempts: 2, retryOn: () => "retrySilently", monitor })
      expect(seen).toEqual(["silent true", "Exhausted", "Ended Exhausted"])
      expect(logs).toHaveLength(1)
    })
  )
})

it.each<[string, () => unknown]>([
  [
    'retrying must be one of ["Fatal","Error","Warn","Info","Debug","Trace","None"]',
    () => Monitor.log({ retrying: bad("info") })
  ],
  ['Monitor.log has no option "Retrying"', () => Monitor.log(bad({ Retrying: "Info" }))],
  ['Monitor.on has no option "retrying"', () => Monitor.on(bad({ retrying: () => {} }))],
  ["Ended must be a function", () => Monitor.on({ Ended: bad(1) })],
  ["Monitor.all[1] must be a function", () => Monitor.all([Monitor.none, bad(console)])]
])("refuses when built: %s", (message, build) => expect(build).toThrow(message))

it.effect("log can keep the stack, or the annotations, for the ending alone", () =>
  Effect.gen(function* () {
    const detailsOf = (options: Monitor.LogOptions) =>
      Effect.map(play(failing, { attempts: 2, monitor: Monitor.log(options) }), ({ logs }) =>
        logs.map(({ annotations, cause }) => [cause.reasons.length > 0, "retry.name" in annotations])
      )
    const both = [true, true]
    expect(yield* detailsOf({})).toEqual([both, both])
    expect(yield* detailsOf({ stack: "ending" })).toEqual([[false, true], both])
    expect(yield* detailsOf({ annotations: "ending" })).toEqual([[true, false], both])
    expect(() => Monitor.log(bad({ stack: false }))).toThrow("stack must be one of")
  })
)
