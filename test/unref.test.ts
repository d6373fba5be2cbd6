import { expect, it } from "@effect/vitest"
import { node } from "./support.ts"

const program = (options: string, keepAlive = "") =>
  node([
    "--input-type=module",
    "--eval",
    `import { Backoff, Policy, Retry } from "@reprise/core"
     const policy = Policy.make({ backoff: Backoff.constant(50) }).pipe(Policy.deadline("1 hour"))
     const call = async ({ number }) => { await null; console.log(number); throw new Error("down") }
     ${keepAlive}
     Retry.promise(call, policy, ${options}).catch(() => process.exit(0))`
  ])

it("a run with unref lets the process exit, and goes on while something else keeps it alive", () => {
  expect(program("{}").stdout).toBe("1\n2\n3\n")
  expect(program("{ unref: true }")).toMatchObject({ status: 0, stdout: "1\n" })
  expect(program("{ unref: true }", "setInterval(() => {}, 1000)").stdout).toBe("1\n2\n3\n")
})
