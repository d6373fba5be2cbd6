import { describe, expect, it } from "@effect/vitest"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Stream } from "effect"
import { FetchHttpClient } from "effect/http"
import { download } from "../../examples/download.ts"
import { type Answer, serve, status } from "../../packages/core/test/support/server.ts"
import { node } from "../../test/support.ts"

const linesOf = (example: string) => {
  const { status, stdout, output } = node([`examples/${example}.ts`])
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

it("api-client retries a timeout in an HttpApiClient and in an rpc client", () => {
  expect(linesOf("api-client")).toEqual([
    expect.stringMatching(/GET .* attempt 1 failed, retrying in .*Timeout/),
    "The price is 42.",
    expect.stringMatching(/POST .* attempt 1 failed, retrying in .*Timeout/),
    "There are 7 in stock."
  ])
})

describe("download", () => {
  const v1 = { etag: '"v1"' }
  const whole =
    (body: string, headers = v1): Answer =>
    (response) =>
      response.writeHead(200, headers).end(body)
  const partial =
    (range: string, body: string, headers = v1): Answer =>
    (response) =>
      response.writeHead(206, { ...headers, "content-range": `bytes ${range}/6` }).end(body)

  /** The first response gives "abc" of "abcdef", and breaks once that has been read. */
  const afterBreak = (headers: Record<string, string>, ...answers: Array<Answer>) =>
    Effect.gen(function* () {
      let text = ""
      let hangUp = () => {}
      const server = yield* serve(
        (response) => {
          hangUp = () => response.destroy()
          response.writeHead(200, headers).write("abc")
        },
        ...answers
      )
      const failure = yield* download(server.url).pipe(
        Stream.decodeText,
        Stream.runForEach((part) =>
          Effect.sync(() => {
            text += part
            if (text === "abc") hangUp()
          })
        ),
        Effect.match({ onSuccess: () => undefined, onFailure: (error) => error.message })
      )
      return {
        text,
        failure,
        asked: server.requests.slice(1).map(({ headers }) => [headers.range, headers["if-match"]])
      }
    }).pipe(Effect.provide([FetchHttpClient.layer, TestRetry.noWaits]))
  const rest = ["bytes=3-", '"v1"']

  it("gets a whole file from a server that keeps hanging up", () => {
    expect(linesOf("download")).toEqual(["abcdefghijklmnopqrstuvwxyz"])
  })

  it.live("asks for the rest of the same version, through a 503", () =>
    Effect.gen(function* () {
      expect(yield* afterBreak(v1, status(503), partial("3-5", "def"))).toEqual({ text: "abcdef", asked: [rest, rest] })
    })
  )

  it.live.each([
    { server: "ignores Range", answer: whole("abcdef") },
    { server: "starts earlier", answer: partial("2-5", "cdef") }
  ])("gives each byte once if the server $server", ({ answer }) =>
    Effect.gen(function* () {
      expect(yield* afterBreak(v1, answer)).toEqual({ text: "abcdef", asked: [rest] })
    })
  )

  it.live.each([
    { what: "a 412", answer: status(412), why: "has changed" },
    { what: "another version", answer: whole("ABCDEF", { etag: '"v2"' }), why: "has changed" },
    { what: "a part of another version", answer: partial("3-5", "DEF", { etag: '"v2"' }), why: "has changed" },
    { what: "a range that leaves a gap", answer: partial("4-5", "ef"), why: "not the rest" },
    { what: "a range that stops short", answer: partial("3-4", "de"), why: "not the rest" },
    { what: "a 404", answer: status(404), why: "404" }
  ])("fails at once, and gives no wrong byte, on $what", ({ answer, why }) =>
    Effect.gen(function* () {
      expect(yield* afterBreak(v1, answer)).toEqual({
        text: "abc",
        failure: expect.stringContaining(why),
        asked: [rest]
      })
    })
  )

  it.live("does not resume without a strong ETag", () =>
    Effect.gen(function* () {
      const refused = { text: "abc", failure: "the file has no strong ETag", asked: [] }
      expect(yield* afterBreak({})).toEqual(refused)
      expect(yield* afterBreak({ etag: 'W/"v1"' })).toEqual(refused)
    })
  )
})
