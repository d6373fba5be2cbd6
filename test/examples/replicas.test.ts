import { expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"
import { fromAnyHost } from "../../examples/replicas.ts"
import { node } from "../support.ts"

it.effect.each([
  { hosts: ["up", "spare"], calls: "up", ends: "up" },
  { hosts: ["down 1", "down 2", "down 3", "up"], calls: "down 1, down 2, down 3, up", ends: "up" },
  { hosts: ["slow", "up", "spare"], calls: "slow, up", ends: "up" },
  { hosts: ["slow", "down", "up"], calls: "slow, down, up", ends: "up" },
  { hosts: ["down 1", "down 2"], calls: "down 1, down 2", ends: "Unavailable" },
  { hosts: ["slow 1", "slow 2", "slow 3"], calls: "slow 1, slow 2, slow 3", ends: "AttemptTimeoutError" }
] as const)("calls $calls", ({ hosts, calls, ends }) =>
  Effect.gen(function* () {
    const called: Array<string> = []
    const read = Effect.fn(function* (host: string) {
      called.push(host)
      if (host.startsWith("slow")) return yield* Effect.never
      return host.startsWith("down") ? yield* Effect.fail({ _tag: "Unavailable", status: 503 }) : host
    })
    const { exit } = yield* TestRetry.trace(
      Effect.catch(fromAnyHost(hosts, read), (error) => Effect.succeed(error._tag))
    )
    expect(yield* exit).toBe(ends)
    expect(called.join(", ")).toBe(calls)
  })
)

it("runs as a program", () => {
  expect(node(["examples/replicas.ts"]).output).toMatch(/^west answered$/m)
})
