import { spawnSync } from "node:child_process"
import { once } from "node:events"
import { createServer } from "node:https"
import type { AddressInfo } from "node:net"
import { inspect } from "node:util"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Monitor, Policy } from "@reprise/core"
import { Cause, Effect, Exit, Fiber, Stream } from "effect"
import { freePort } from "../support/port.ts"
import { drawing, errorOf, logged } from "../support/scenario.ts"
import { type Answer, drop, eventually, hang, serve, stall, status } from "../support/server.ts"
import { filtered, type Init, transports } from "../support/transports.ts"

const post = { method: "POST", body: "order" } as const
const pem = spawnSync("openssl", "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout -".split(" "), {
  encoding: "utf8"
}).stdout

describe.each(transports)("$name", ({ call, open }) => {
  /** One request against a new server. */
  const against = (
    answers: Array<Answer>,
    ...rest: Parameters<typeof call> extends [string, ...infer Rest] ? Rest : never
  ) =>
    Effect.gen(function* () {
      const server = yield* serve(...answers)
      const run = yield* call(server.url, ...rest)
      return { ...run, server, requests: server.requests.length }
    })

  describe("what is retried", () => {
    it.live("408, 429, 500, 502, 503 and 504, and no other status", () =>
      Effect.gen(function* () {
        const retried: Array<number> = []
        for (const code of [200, 400, 404, 408, 409, 425, 429, 500, 501, 502, 503, 504, 505, 799]) {
          const run = yield* against([status(code)])
          expect(run.status).toBe(code)
          if (run.requests > 1) retried.push(code)
        }
        expect(retried).toEqual([408, 429, 500, 502, 503, 504])
      })
    )

    it.live("408 but not the 501 after it", () =>
      Effect.map(against([status(408), status(501)]), (run) => expect(run).toMatchObject({ requests: 2, status: 501 }))
    )

    it.live("responses and errors, on one count", () =>
      Effect.map(against([status(503), status(503), drop]), (run) =>
        expect(run).toMatchObject({ requests: 3, status: undefined, ending: "termination" })
      )
    )

    it.live("a dropped connection, and a hang under a timeout", () =>
      Effect.gen(function* () {
        const run = yield* against([drop, hang, status(200)], {}, Policy.attemptTimeout(Policy.make(), 500))
        expect(run).toMatchObject({ requests: 3, status: 200 })
        yield* eventually(() => run.server.unfinished.size === 0)
      })
    )

    it.live("not a malformed URL, or one of another scheme", () =>
      Effect.gen(function* () {
        for (const url of ["http://[bad", "not a url", "nope://127.0.0.1"]) {
          expect(yield* call(url)).toMatchObject({ attempts: 1, ending: "Fatal", status: undefined })
        }
      })
    )

    it.live.skipIf(!pem)("not a certificate error", () =>
      Effect.gen(function* () {
        const server = createServer({ key: pem, cert: pem }).listen(0, "127.0.0.1")
        yield* Effect.addFinalizer(() => Effect.sync(() => server.close()))
        yield* Effect.promise(() => once(server, "listening"))
        const run = yield* call(`https://127.0.0.1:${(server.address() as AddressInfo).port}`)
        expect(run).toMatchObject({ attempts: 1, ending: "Fatal" })
        expect(inspect(run.events, { depth: 9 })).toContain("DEPTH_ZERO_SELF_SIGNED_CERT")
      })
    )

    it.live("what the options and the policy say, before the rules", () =>
      Effect.gen(function* () {
        expect((yield* against([status(409), status(503)], {}, {}, { statuses: [409] })).requests).toBe(2)
        expect((yield* against([drop], {}, { retryOn: () => false })).requests).toBe(1)
        const retryOnResult = Classifier.when(({ status }: { status: number }) => status === 202, "retry")
        expect((yield* against([status(202), status(503), status(200)], {}, { retryOnResult })).status).toBe(200)
      })
    )
  })

  describe("what is safe to repeat", () => {
    it.live("an idempotent method, a key, or what the caller allows", () =>
      Effect.gen(function* () {
        const cases: Array<[Init, boolean | undefined, number]> = [
          [{ method: "PUT" }, undefined, 3],
          [{ method: "DELETE" }, undefined, 3],
          [{ method: "HEAD" }, undefined, 3],
          [{ method: "OPTIONS" }, undefined, 3],
          [{ method: "PATCH" }, undefined, 1],
          [post, undefined, 1],
          [{ ...post, headers: { "Idempotency-Key": "k" } }, undefined, 3],
          [{ ...post, headers: { "Idempotency-Key": "" } }, undefined, 1],
          [post, true, 3],
          [{}, false, 1]
        ]
        for (const [init, safeToRepeat, requests] of cases) {
          expect(yield* against([status(500)], init, {}, { safeToRepeat }), inspect(init)).toMatchObject({
            requests,
            status: 500
          })
        }
        const safeToRepeat = ({ method }: { method: string }) => method === "POST" || undefined
        expect((yield* against([status(500)], post, {}, { safeToRepeat })).requests).toBe(3)
      })
    )

    it.live("a POST after a 429, or if the connection was never made", () =>
      Effect.gen(function* () {
        expect(yield* against([status(429), status(503)], post)).toMatchObject({
          requests: 2,
          status: 503,
          ending: "Fatal"
        })
        expect((yield* call(`http://127.0.0.1:${yield* Effect.promise(freePort)}`, post)).attempts).toBe(3)
      })
    )

    it.live("not a POST that was dropped or timed out, whatever the policy says", () =>
      Effect.gen(function* () {
        const policy = Policy.make({ retryOn: () => true }).pipe(Policy.attemptTimeout(300), Policy.hedge({ after: 1 }))
        for (const answer of [drop, hang])
          expect(yield* against([answer], post, policy)).toMatchObject({ attempts: 1, ending: "Fatal" })
      })
    )

    it.live("not a POST whose redirect fails", () =>
      Effect.gen(function* () {
        const nowhere = `http://127.0.0.1:${yield* Effect.promise(freePort)}/`
        expect((yield* against([status(303, { location: nowhere })], post)).attempts).toBe(1)
        expect((yield* against([status(303, { location: "/receipt" }), status(429)], post)).attempts).toBe(1)
      })
    )
  })

  describe("the server's wait", () => {
    const waitAfter = (code: number, headers: Record<string, string>, options = {}) =>
      Effect.map(against([status(code, headers), status(200)], {}, {}, options), ({ waits }) => waits[0])

    it.live("is a minimum, with up to a tenth above it", () =>
      Effect.gen(function* () {
        const headers = { "retry-after": "60" }
        expect([yield* drawing(0)(waitAfter(503, headers)), yield* drawing(1)(waitAfter(503, headers))]).toEqual([
          60_000, 66_000
        ])
        expect(yield* waitAfter(503, { "retry-after-ms": "2" })).toBe(7)
      })
    )

    it.live("is read from each header, in seconds or as a time", () =>
      Effect.gen(function* () {
        expect(yield* waitAfter(503, { "retry-after-ms": "250.5", "retry-after": "1" })).toBe(250.5)
        expect(yield* waitAfter(503, { "retry-after-ms": "soon", "retry-after": "1" })).toBe(1000)
        expect(yield* waitAfter(429, { "ratelimit-reset": "3" })).toBe(3000)
        expect(yield* waitAfter(429, { "x-ratelimit-reset": "1.5" })).toBe(1500)
        expect(yield* waitAfter(503, { "ratelimit-reset": "3" })).toBe(7)
        const at = Date.now() + 50_000
        for (const headers of [
          { "retry-after": new Date(at).toUTCString() },
          { "x-ratelimit-reset": `${Math.floor(at / 1000)}` },
          { "ratelimit-reset": `${at}` }
        ]) {
          expect(yield* waitAfter(429, headers)).toSatisfy((wait: number) => wait > 10_000 && wait <= 50_000)
        }
        expect(yield* waitAfter(429, { "x-ratelimit-reset": "1000000000" })).toBe(7)
      }).pipe(drawing(0))
    )

    it.live("is the ordinary backoff when malformed", () =>
      Effect.gen(function* () {
        for (const value of ["1m0s", "-1", "", "0.503", "é"])
          expect(yield* waitAfter(429, { "retry-after": value })).toBe(7)
        for (const value of ["-1", "1e3", "NaN"])
          expect(yield* waitAfter(429, { "retry-after-ms": value, "ratelimit-reset": value })).toBe(7)
      })
    )

    it.live("ends the run at once, with that response, when above the ceiling or past the deadline", () =>
      Effect.gen(function* () {
        for (const value of ["61", "86400", "9999999999", "9".repeat(400)]) {
          const run = yield* against([status(503, { "retry-after": value })])
          expect(run).toMatchObject({ requests: 1, status: 503, ending: "schedule" })
          expect(yield* Stream.mkString(run.body)).toBe("body of 503")
        }
        const bounded = yield* against(
          [status(503, { "retry-after": "30" })],
          {},
          Policy.deadline(Policy.make(), "20 seconds")
        )
        expect(bounded).toMatchObject({ requests: 1, status: 503, ending: "deadline" })
      })
    )

    it.live("can be overridden", () =>
      Effect.gen(function* () {
        const headers = { "retry-after": "120", "x-pause": "9" }
        expect(yield* waitAfter(503, headers, { maxRetryAfter: "2 minutes" })).toBe(120_000)
        expect(yield* waitAfter(503, headers, { retryAfter: false })).toBe(7)
        expect(
          yield* waitAfter(503, headers, {
            retryAfter: (head: { headers: typeof headers }) => Number(head.headers["x-pause"])
          })
        ).toBe(9)
      }).pipe(drawing(0))
    )
  })

  describe("bodies", () => {
    it.live("a PUT carries the same bytes each time", () =>
      Effect.gen(function* () {
        const body = JSON.stringify({ name: "é".repeat(100_000) })
        const { server } = yield* against([status(500), status(200)], { method: "PUT", body })
        expect(server.requests.map((request) => request.body === body)).toEqual([true, true])
      })
    )

    it.live.each([503, 429])("a one-shot stream is sent once, and its %i is returned", (code) =>
      Effect.gen(function* () {
        const run = yield* against(
          [status(code)],
          { method: "PUT", body: new Blob(["once"]).stream() },
          {},
          { safeToRepeat: true }
        )
        expect(run).toMatchObject({ status: code, server: { requests: [{ body: "once" }] } })
      })
    )

    it.live("a response that breaks midway gives its error, and no byte twice", () =>
      Effect.gen(function* () {
        const run = yield* against([stall(200)])
        const parts: Array<string> = []
        const exit = yield* Effect.exit(
          Stream.runForEach(run.body, (part) =>
            Effect.sync(() => (parts.push(part), [...run.server.unfinished][0]!.destroy()))
          )
        )
        expect([Exit.hasFails(exit), parts, run.server.requests.length]).toEqual([true, ["part"], 1])
      })
    )

    it.live("discarded responses are released, and the last is left unread", () =>
      Effect.gen(function* () {
        const { server, body } = yield* against([stall(503)])
        yield* eventually(() => server.unfinished.size === 1)
        for (const response of server.unfinished) response.end(" and the rest")
        expect(yield* Stream.mkString(body)).toBe("part and the rest")
      })
    )

    it.live("a response is released before the wait, and an interruption ends the run", () =>
      Effect.gen(function* () {
        const server = yield* serve(stall(503))
        const send = yield* open(Policy.make({ backoff: Backoff.constant("1 hour") }), {})
        const fiber = yield* Effect.forkChild(send(server.url))
        yield* eventually(() => server.requests.length === 1 && server.unfinished.size === 0)
        yield* Fiber.interrupt(fiber)
        expect(server.requests).toHaveLength(1)
      })
    )

    it.live("a hedge's losers are released, whether they had answered or not", () =>
      Effect.gen(function* () {
        const run = yield* against(
          [hang, stall(503), status(200)],
          {},
          Policy.hedge(Policy.make(), { after: 200, max: 2 })
        )
        expect(yield* Stream.mkString(run.body)).toBe("body of 200")
        yield* eventually(() => run.server.unfinished.size === 0)
      })
    )
  })

  describe("logs and events", () => {
    it.live("show no credential of the URL, its query or the headers", () =>
      Effect.gen(function* () {
        const server = yield* serve(
          status(503, { "set-cookie": "id=hunter2", "x-token": "hunter2", "x-request-id": "r7" }),
          drop,
          hang
        )
        const policy = Policy.make({ monitor: Monitor.log({ succeeded: "Info" }) }).pipe(Policy.deadline(700))
        const headers = { authorization: "Bearer hunter2", "x-custom": "hunter2" }
        const { result, logs } = yield* logged(
          Effect.all([
            call(`${server.url}/hunter2?token=hunter2#hunter2`, { headers }, policy),
            call(server.url.replace("//", "//user:hunter2@"), {}, Policy.extend(policy, { attempts: 1 })),
            call("http://user:hunter2@[bad", {}, policy)
          ])
        )
        const events = result.map((run) => run.events)
        const shown = [
          inspect([events, logs], { depth: 20, showHidden: true }),
          JSON.stringify(events),
          ...logs.map((log) => Cause.pretty(log.cause))
        ]
        expect(shown.join("\n")).not.toContain("hunter2")
        expect(shown[0]).toContain("r7")
        expect(logs.slice(0, 3).map((log) => log.text)).toEqual([
          `GET ${server.url}: attempt 1 failed, retrying in 7ms: rejected result HTTP 503`,
          expect.stringMatching(/attempt 2 failed, retrying in 7ms: .*(UND_ERR_SOCKET|ECONNRESET)/),
          expect.stringContaining("attempt 3 failed, giving up (deadline): DeadlineExceededError")
        ])
      })
    )

    it.live("show the policy's name, or as much of the URL as is asked for", () =>
      Effect.gen(function* () {
        expect((yield* against([status(200)], {}, { name: "own" })).events[0]!.name).toBe("own")
        expect((yield* against([status(200)], post, {}, { showUrl: (url) => url.pathname })).events[0]!.name).toBe(
          "POST /"
        )
      })
    )
  })
})

it.live("a client that turns statuses into errors follows the same rules", () =>
  Effect.gen(function* () {
    const server = yield* serve(stall(503), status(429, { "retry-after": "2" }), status(404))
    const run = yield* filtered.call(`${server.url}?token=hunter2`, {}, { attempts: 9 }).pipe(drawing(0))
    expect(run).toMatchObject({ waits: [7, 2000], ending: "Fatal" })
    expect(errorOf(run.exit)).toMatchObject({ reason: { _tag: "StatusCodeError", response: { status: 404 } } })
    expect(run.events[0]).toMatchObject({
      outcome: { cause: { reasons: [{ error: { reason: { response: { status: 503 } } } }] } }
    })
    expect(inspect(run.events, { depth: 20 })).not.toContain("hunter2")
    yield* eventually(() => server.unfinished.size === 0)
  })
)
