import { Writable } from "node:stream"
import { expect, it } from "@effect/vitest"
import { Backoff, Monitor, type Policy } from "@reprise/core"
import { Effect } from "effect"
import pino from "pino"
import winston from "winston"
import { bad, failing, play, script } from "../support/scenario.ts"

const sink = () => {
  const lines: Array<string> = []
  const stream = new Writable({ write: (chunk, _, done) => (lines.push(String(chunk)), done()) })
  return { lines, stream }
}

/** A failure, a silent failure, and a last failure whose text holds a line break and format directives. */
const exercise = (monitor: Policy.Options["monitor"]) =>
  play(script(failing, Effect.fail("quiet"), Effect.fail("100%s %d\nFORGED")), {
    name: "sync",
    backoff: Backoff.constant(1500),
    retryOn: (error) => (error === "quiet" ? "retrySilently" : "retry"),
    monitor
  })

const retrying = "sync: attempt 1 failed, retrying in 1.5s: Down"
const exhausted = "sync: attempt 3 failed, giving up (termination): 100%s %d\\nFORGED"

it.effect("logger writes one line an event to pino", () =>
  Effect.gen(function* () {
    const { lines, stream } = sink()
    yield* exercise(Monitor.logger(pino(stream)))
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([
      { level: 30, msg: retrying },
      { level: 50, msg: exhausted }
    ])
  })
)

it.effect("logger writes one line an event to winston, at the nearest level", () =>
  Effect.gen(function* () {
    const { lines, stream } = sink()
    const logger = winston.createLogger({ level: "debug", transports: [new winston.transports.Stream({ stream })] })
    yield* exercise(Monitor.logger(logger, { retrying: "Trace", exhausted: "Fatal" }))
    yield* play(Effect.die("bug"), { monitor: Monitor.logger(logger) })
    yield* play(Effect.void, { monitor: Monitor.logger(logger) })
    yield* Effect.promise(() => new Promise((resolve) => logger.end(resolve)))
    expect(lines.map((line) => JSON.parse(line))).toEqual([
      { level: "debug", message: retrying },
      { level: "error", message: exhausted },
      { level: "warn", message: "operation: attempt 1 failed, not retrying: bug" }
    ])
  })
)

it.effect("print writes one line an event, and by default nothing of a success", () =>
  Effect.gen(function* () {
    const { lines, stream } = sink()
    yield* exercise(Monitor.print(stream))
    yield* play(Effect.void, { monitor: Monitor.print(stream) })
    yield* play(Effect.void, { monitor: Monitor.print(stream, { succeeded: "stack" }) })
    expect(lines).toEqual([`${retrying}\n`, `${exhausted}\n`, "operation: attempt 1 succeeded\n"])
  })
)

it.effect("print indents a stack, so that an error's text never starts a line", () =>
  Effect.gen(function* () {
    const { lines, stream } = sink()
    yield* exercise(Monitor.print(stream, { retrying: "nothing", exhausted: "stack" }))
    expect(lines).toEqual([`${exhausted}\n  Error: 100%s %d\\nFORGED\n`])
  })
)

it.effect("print awaits an asynchronous writer, whose failure is a warning", () =>
  Effect.gen(function* () {
    const { logs } = yield* play(Effect.die("bug"), {
      monitor: Monitor.print({ write: () => Promise.reject(new Error("closed")) })
    })
    expect(logs).toMatchObject([{ level: "Warn", text: "operation: the monitor of Fatal failed: Error: closed" }])
  })
)

it("refuses a target or an action that cannot work", () => {
  expect(() => Monitor.logger(bad({ error() {}, info() {} }))).toThrow("the logger's warn must be a function")
  expect(() => Monitor.logger(bad(undefined))).toThrow("the logger's error must be a function")
  expect(() => Monitor.print(bad("retries.log"))).toThrow("the writable's write must be a function")
  expect(() => Monitor.print(process.stderr, { fatal: bad("trace") })).toThrow(
    'fatal must be one of ["nothing","message","stack"]'
  )
})
