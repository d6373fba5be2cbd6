import { expect, it } from "@effect/vitest"
import { Monitor, Retry } from "@reprise/core"
import { Cause, Effect, Option, Redacted, Result } from "effect"
import { logged } from "../support/scenario.ts"

/** Users and groups that all refer to each other. Every reading of a name is counted. */
const directory = () => {
  const counter = { reads: 0 }
  const named = (name: string, rest: object) =>
    Object.defineProperty(rest, "name", { enumerable: true, get: () => (counter.reads++, name) })
  const users: Array<object> = []
  const groups = Array.from({ length: 6 }, (_, index) => named(`group ${index}`, { users }))
  users.push(
    ...Array.from({ length: 6 }, (_, index) => named(`user ${index}`, { key: Redacted.make("hunter2"), groups }))
  )
  return { counter, users }
}

const logOf = (call: Effect.Effect<unknown, unknown>) =>
  logged(Effect.exit(Retry.run(call, { attempts: 1, retryOnResult: () => true, monitor: Monitor.log() })))

it.effect.each<[string, (users: unknown) => Effect.Effect<unknown, unknown>]>([
  ["a result", Effect.succeed],
  ["an Option", (users) => Effect.succeed(Option.some(users))],
  ["a Result", (users) => Effect.succeed(Result.succeed(users))],
  ["a Map", (users) => Effect.succeed(new Map([["users", users]]))],
  ["an error", (users) => Effect.fail({ users })],
  ["the cause of an Error", (cause) => Effect.fail(new Error("no", { cause }))]
])("the work of logging is bounded by the length of the line, for a tangle in %s", ([, give]) =>
  Effect.gen(function* () {
    const { counter, users } = directory()
    const [log] = (yield* logOf(give(users))).logs
    const text = log!.text + Cause.pretty(log!.cause)
    expect(counter.reads).toBeLessThan(2000)
    expect(text).toMatch(/giving up \(termination\): \S/)
    expect(text).not.toContain("hunter2")
  })
)

it.effect("logging a result does not use up its iterator", () =>
  Effect.gen(function* () {
    const iterator = [1, 2, 3].values()
    yield* logOf(Effect.succeed(iterator))
    expect([...iterator]).toEqual([1, 2, 3])
  })
)

it("a response that is an error's cause, or a rejected result, is logged by its status alone", async () => {
  const response = new Response(null, { status: 503, headers: { "set-cookie": "sid=SECRET" } })
  const lines: Array<string> = []
  const monitor = Monitor.print({ write: (line) => lines.push(line) }, { exhausted: "stack" })
  const failing = Effect.fail(new Error("Payment failed", { cause: response }))
  await Effect.runPromiseExit(Retry.run(failing, { attempts: 1, monitor }))
  await Retry.promise(async () => response, { attempts: 1, monitor, retryOnResult: () => true })
  expect(lines.map((line) => line.includes("Response(503)"))).toEqual([true, true])
  expect(lines.join()).not.toContain("SECRET")
})
