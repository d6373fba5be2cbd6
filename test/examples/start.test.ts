// The two programs of `npm start`.
import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Random } from "effect"
import { compare } from "../../examples/fleet.ts"
import { node } from "../support.ts"

it("under the stock logger a retry takes one line, and a run that fails ends with its stack and annotations", () => {
  const { status, stdout, output } = node(["examples/flaky-server.ts", "--stock-logger"])
  expect(status, output).toBe(0)
  const entries = stdout.split(/^(?=\[\d\d:)/m).map((entry) => entry.trim())
  const retries = entries.filter((entry) => entry.includes("retrying in"))
  expect(retries.map((entry) => entry.split("\n").length)).toEqual([1, 1, 1, 1, 1, 1, 1])
  expect(entries.find((entry) => entry.includes("giving up"))).toMatch(/\n +at .*flaky-server\.ts.*retry\.reason/s)
  const ending = entries.find((entry) => entry.includes("giving up"))!.split("\n")[0]!
  expect(ending.match(/Error|Unavailable/g)).toHaveLength(1)
})

it.effect.each([1, 2, 3])(
  "the adaptive budget brings the whole fleet through, with the fewest calls (seed %i)",
  (seed) =>
    Effect.gen(function* () {
      const { exit } = yield* TestRetry.trace(compare).pipe(Random.withSeed(seed))
      const { "5 attempts": few, "20 attempts": many, "5 attempts, and Budget.adaptive": waiting } = yield* exit
      expect(few.lost).toBeGreaterThan(100)
      expect([many.lost, waiting.lost]).toEqual([0, 0])
      expect(waiting.calls).toBeLessThan(few.calls)
      expect(waiting.calls).toBeLessThan(many.calls / 2)
    })
)

it("fleet accounts for every job under each policy", () => {
  const { status, stdout, output } = node(["examples/fleet.ts"])
  expect(status, output).toBe(0)
  const rows = stdout.matchAll(/^\d+ attempts\D+(\d+) +(\d+) /gm)
  expect(Array.from(rows, ([, done, lost]) => Number(done) + Number(lost))).toEqual([200, 200, 200])
})
