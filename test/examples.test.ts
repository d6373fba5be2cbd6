import { expect, it } from "@effect/vitest"
import { node } from "./support.ts"

const linesOf = (example: string, env?: Record<string, string>) => {
  const { status, stdout, output } = node([`examples/${example}.ts`], env)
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

it("sqlite retries a locked database, and not a constraint", () => {
  const lines = linesOf("sqlite")
  expect(lines[0]).toMatch(/attempt 1 failed, retrying in 50ms: .*database is locked/)
  expect(lines.slice(-3)).toEqual([
    expect.stringMatching(/attempt \d+ succeeded/),
    expect.stringMatching(/attempt 1 failed, not retrying: .*UNIQUE constraint/),
    "The duplicate fails with ConstraintError."
  ])
})

it("circuit-breaker waits out the open time, and not its own 10 ms", () => {
  const lines = linesOf("circuit-breaker")
  expect(lines[2]).toMatch(/attempt 3 failed, retrying in (\d{3}ms|1s): .*Circuit open/)
  expect(lines.at(-1)).toBe("42, after 3 real calls")
})

it("workflow gives the same waits on replay, without calling again", () => {
  const [first, ...replays] = linesOf("workflow")
  expect(first).toMatch(/^4 calls, waits [\d.]+ [\d.]+ [\d.]+$/)
  expect(replays).toEqual([first])
})

it("config builds a policy, and names a bad variable", () => {
  expect(linesOf("config", { RETRY_ATTEMPTS: "7", RETRY_CAP: "2 seconds" })).toEqual([
    "operation: retry any error; stop at 7 attempts; wait exponential 100ms (factor 2), capped at 2s, full jitter"
  ])
  for (const [name, value] of Object.entries({ RETRY_ATTEMPTS: "0", RETRY_BASE: "1s", RETRY_CAP: "-1 second" })) {
    expect(node(["examples/config.ts"], { [name]: value })).toMatchObject({
      status: 1,
      output: expect.stringContaining(name)
    })
  }
})
