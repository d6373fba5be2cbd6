import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { eventually } from "../../packages/core/test/support/server.ts"
import { member, mortalServer } from "../support/fleet.ts"

it.live("four processes with adaptive budgets lose no run when their HTTP server dies and returns", ({ annotate }) =>
  Effect.gen(function* () {
    const server = yield* mortalServer
    const names = ["a", "b", "c", "d"]
    const fleet = yield* Effect.forEach(names, (name) => member("adaptive", server.url, name))
    yield* eventually(() => names.every((name) => server.done.has(`/${name}-25`)))
    // Longer than 8 attempts last for the first runs, with jitter alone.
    yield* Effect.andThen(server.stop, Effect.sleep("20 seconds"))
    yield* Effect.andThen(server.start, Effect.sleep("1 second"))

    // Each exits by itself, so the budget has left no timer.
    expect(yield* Effect.forEach(fleet, ({ finish }) => finish, { concurrency: 4 })).toEqual([0, 0, 0, 0])
    const total = (count: "runs" | "failed" | "calls") => fleet.reduce((sum, { counts }) => sum + counts[count], 0)
    const [runs, failed, calls] = [total("runs"), total("failed"), total("calls")]
    yield* Effect.promise(() => annotate(`${runs} runs, ${failed} failed, ${calls} calls`))
    expect([failed, server.done.size]).toEqual([0, runs])
    expect(calls).toBeLessThan(2.5 * runs)
  })
)
