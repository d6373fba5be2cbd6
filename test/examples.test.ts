import { expect, it } from "@effect/vitest"
import { node } from "./support.ts"

const linesOf = (example: string) => {
  const { status, stdout, output } = node(`examples/${example}.ts`)
  expect(status, output).toBe(0)
  return stdout.trim().split("\n")
}

it("flaky-server recovers, stops, gives up and polls", () => {
  const lines = linesOf("flaky-server").map((line) => line.slice(13).replace(/in \d+ms/, "soon"))
  expect(lines.filter((line) => !line.includes("retrying soon") && !line.includes("---"))).toEqual([
    "INFO  GET /profile: attempt 3 succeeded",
    'INFO  The caller gets "a profile".',
    "WARN  GET /admin: attempt 1 failed, not retrying: Refused: 403 not allowed",
    "INFO  The caller gets the typed error Refused.",
    "ERROR GET /search: attempt 4 failed, giving up (termination): Unavailable: 500 index is down",
    "INFO  The caller gets the typed error Unavailable.",
    "INFO  GET /export: attempt 3 succeeded",
    'INFO  The caller gets "export.csv".'
  ])
  expect(lines.filter((line) => line.includes("retrying soon"))).toHaveLength(7)
})

it("actors asks until there is an answer, and passes it on once", () => {
  expect(linesOf("actors").filter((line) => line.startsWith("scribe"))).toEqual([
    expect.stringContaining("the answer to ask")
  ])
})
