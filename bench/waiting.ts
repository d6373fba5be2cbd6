// Prints the bytes of heap that each of 100,000 waiting runs holds. It is run in a fresh process for each contender.
import assert from "node:assert/strict"
import { setImmediate } from "node:timers/promises"
import { Effect } from "effect"
import { contenders, unavailable } from "./contenders.ts"
import { heapUsed, mapValues } from "./measure.ts"

const RUNS = 100_000
const HOUR = 3_600_000

const { effects, promises } = contenders(HOUR)
let calls = 0
const failing = Effect.suspend(() => (calls++, Effect.fail(unavailable)))
const rejecting = (): Promise<never> => (calls++, Promise.reject(unavailable))

const starters: Record<string, () => unknown> = {
  ...mapValues(effects, (retrying) => () => Effect.runFork(retrying(failing))),
  ...mapValues(promises, (retrying) => () => retrying(rejecting)),
  // Node keeps a list for each length of wait, so the floor is jittered too.
  "a bare sleeping fiber": () => (calls++, Effect.runFork(Effect.sleep(HOUR * (0.5 + Math.random() / 2))))
}

const start = starters[process.argv[2] ?? ""]
assert(start, `Give one of: ${Object.keys(starters).join("; ")}`)
const before = heapUsed()
const runs = Array.from({ length: RUNS }, start)
await setImmediate()
const bytes = (heapUsed() - before) / runs.length
assert.equal(calls, RUNS)
process.stdout.write(`${bytes}`, () => process.exit())
