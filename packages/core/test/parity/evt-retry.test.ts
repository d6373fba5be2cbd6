import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit } from "effect"
import { errorOf, failing, play, script } from "../support/scenario.ts"

it.effect("no arguments: any error, 2 calls, no wait", () =>
  Effect.map(play(failing, { schedule: Backoff.intervals([0]) }), ({ times }) => expect(times).toEqual([0, 0]))
)

it.effect("error classes match subclasses, and another error comes out at once", () =>
  Effect.gen(function* () {
    class Narrow extends RangeError {}
    const other = new Error("other")
    const call = script(Effect.fail(new Narrow()), Effect.fail(other))
    const run = yield* play(call, { attempts: 5, retryOn: Classifier.instanceOf(TypeError, RangeError) })
    expect(run.calls).toBe(2)
    expect(errorOf(run.exit)).toBe(other)
  })
)

it.effect("millisecond_intervals", () =>
  Effect.gen(function* () {
    const run = yield* play(Effect.fail("no"), { schedule: Backoff.intervals([100, 200]) })
    expect([run.calls, run.waits, errorOf(run.exit)]).toEqual([3, [100, 200], "no"])
    expect((yield* play(failing, { schedule: Backoff.intervals([1, 2, 3, 4, 5]) })).calls).toBe(6)
  })
)

it.effect("the block gets its cycle, here from 1", () =>
  Effect.gen(function* () {
    const cycles: Array<number> = []
    yield* play(Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(cycles.push(number))))
    expect(cycles).toEqual([1, 2, 3])
  })
)

it.effect("the telemetry sink has each failure with its wait, then the success", () =>
  Effect.gen(function* () {
    const call = script(Effect.fail("a"), Effect.fail("b"), Effect.succeed("ok"))
    const { events } = yield* TestRetry.trace(Retry.run(call, Backoff.intervals([100, 200])))
    expect(events).toMatchObject([
      { _tag: "Retrying", outcome: Exit.fail("a"), delay: 100 },
      { _tag: "Retrying", outcome: Exit.fail("b"), delay: 200 },
      { _tag: "Succeeded", outcome: Exit.succeed("ok") }
    ])
  })
)
