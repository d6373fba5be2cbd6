import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, Monitor, Policy, Retry } from "@reprise/core"
import { Effect, Exit } from "effect"
import { Denied, Down, errorOf, failing, play, script, settle } from "../support/scenario.ts"

it.effect("only the block repeats", () =>
  Effect.gen(function* () {
    const order: Array<string> = []
    const note = (text: string) => Effect.sync(() => order.push(text))
    const block = Effect.andThen(note("block"), script(failing, Effect.void))
    yield* settle(Effect.all([note("before"), Retry.run(block), note("after")]))
    expect(order).toEqual(["before", "block", "block", "after"])
  })
)

it.effect("a Retrier's 7 tries are 7 calls, on every run, also at the same time", () =>
  Effect.gen(function* () {
    const run = Effect.map(Retry.report(failing, Policy.make({ attempts: 7 })), (report) => report.attempts)
    expect(yield* settle(Effect.all([run, Effect.all([run, run], { concurrency: 2 })]))).toEqual(
      Exit.succeed([7, [7, 7]])
    )
  })
)

it.effect("on: a class or a list", () =>
  Effect.gen(function* () {
    const denied = Effect.fail(new Denied())
    expect((yield* play(denied, { retryOn: Classifier.instanceOf(Down) })).calls).toBe(1)
    expect((yield* play(denied, { retryOn: Classifier.instanceOf(Down, Denied) })).calls).toBe(3)
  })
)

it.effect.each([
  ["a function of the try", Backoff.fromFunction((n) => n), [1, 2, 3]],
  ["constant", Backoff.constant("1 second"), [1000, 1000, 1000]],
  ["linear", Backoff.linear("1 second"), [1000, 2000, 3000]],
  ["exponential, which is the square", Backoff.polynomial("1 second"), [1000, 4000, 9000]]
] as const)("sleep: %s", ([, backoff, expected]) =>
  Effect.map(play(failing, { attempts: 4, backoff }), ({ waits }) => expect(waits).toEqual(expected))
)

it.effect("on_retry gets the error and the count, and on_ensure the end", () =>
  Effect.gen(function* () {
    const seen: Array<unknown> = []
    const monitor = Monitor.on({
      Retrying: ({ outcome, attempts }) => seen.push(["retry", errorOf(outcome), attempts]),
      Ended: (event) => seen.push(["ensure", "outcome" in event && event.outcome, event.attempts])
    })
    yield* play(script(Effect.fail("a"), Effect.succeed("value")), { monitor })
    yield* play(Effect.fail("b"), { monitor, attempts: 1 })
    expect(seen).toEqual([
      ["retry", "a", 1],
      ["ensure", Exit.succeed("value"), 2],
      ["ensure", Exit.fail("b"), 1]
    ])
  })
)

it.effect("re_raise: false gives the fallback, but an unlisted error is still raised", () =>
  Effect.gen(function* () {
    const quiet = Retry.runOrElse({ retryOn: Classifier.instanceOf(Down) }, () => Effect.succeed("fallback"))
    expect(yield* settle(quiet(failing))).toEqual(Exit.succeed("fallback"))
    expect(yield* settle(quiet(Effect.fail("unlisted")))).toEqual(Exit.fail("unlisted"))
  })
)

it("a method defined with retry gets this and its arguments on each of 3 calls", async () => {
  class Client {
    calls: Array<string> = []

    @Retry.method()
    async send(text: string, times: number) {
      throw new Error(`${this.calls.push(text.repeat(times))}`)
    }

    @Retry.methodSync({ backoff: Backoff.constant(0) })
    write(text: string) {
      throw new Error(`${this.calls.push(text)}`)
    }
  }
  const client = new Client()
  await expect(client.send("a", 2)).rejects.toThrow("3")
  expect(() => client.write("b")).toThrow("6")
  expect(client.calls).toEqual(["aa", "aa", "aa", "b", "b", "b"])
})
