import { expect, it } from "@effect/vitest"
import { Monitor } from "@reprise/core"
import { Effect } from "effect"
import { bad, play } from "../support/scenario.ts"
import { exercise, exhausted, retrying, sink } from "./lines.ts"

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
