import { expect, it } from "@effect/vitest"
import { Monitor, Retry } from "@reprise/core"
import { Effect } from "effect"
import { TestConsole } from "effect/testing"

it.effect.each([new Error("no luck"), "no luck", { message: "no luck", code: 7 }])(
  "the stock logger prints an ending's failure once: %o",
  (failure) =>
    Effect.gen(function* () {
      yield* Effect.exit(Retry.run(Effect.fail(failure), { attempts: 1, monitor: Monitor.log() }))
      const printed = (yield* TestConsole.logLines).join(" ")
      expect(printed.match(/no luck/g)).toHaveLength(1)
      expect(printed.includes('"code":7')).toBe(Object.hasOwn(Object(failure), "code"))
    })
)
