import { gzipSync } from "node:zlib"
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Fiber, Option, Stream } from "effect"
import { FetchHttpClient, HttpClient, HttpClientResponse } from "effect/http"
import { TestClock } from "effect/testing"
import { type Answer, eventually, serve, stall, status } from "../support/server.ts"
import { filtered, transports } from "../support/transports.ts"

const readBody = { readBody: true }
const quick = Policy.make({ attempts: 3, backoff: Backoff.constant(0) })
const post = { method: "POST", body: "order" } as const

const broken =
  (code: number, headers = {}): Answer =>
  (response) =>
    response.writeHead(code, { ...headers, "content-length": 100 }).write("part", () => response.socket?.end())

const answer =
  (type: string, body: string | Buffer, code = 200): Answer =>
  (response) =>
    response.writeHead(code, { "content-type": type }).end(body)

describe.each([...transports, filtered])("$name", ({ call, open }) => {
  it.live.each([200, 400])("retries a GET whose %i breaks", (code) =>
    Effect.gen(function* () {
      const server = yield* serve(broken(code), status(200))
      const { attempts, body } = yield* call(server.url, {}, {}, readBody)
      expect([attempts, yield* Stream.mkString(body)]).toEqual([2, "body of 200"])
    })
  )

  it.live("fails when every body breaks", () =>
    Effect.gen(function* () {
      const server = yield* serve(broken(200))
      const { exit } = yield* call(server.url, {}, { attempts: 4 }, readBody)
      expect([exit._tag, server.requests.length]).toEqual(["Failure", 4])
    })
  )

  it.live.each([200, 400])("sends a POST whose %i breaks once, even inside another run", (code) =>
    Effect.gen(function* () {
      const server = yield* serve(broken(code), status(200))
      const sending = Effect.flatMap(open(quick, readBody), (send) => send(server.url, post))
      const exit = yield* Effect.exit(Retry.run(sending, quick))
      expect([exit._tag, server.requests.length]).toEqual(["Failure", 1])
    })
  )

  it.live("retries a POST whose 429 breaks, after the server's wait", () =>
    Effect.gen(function* () {
      const server = yield* serve(broken(429, { "retry-after": "2" }), status(200))
      const result = yield* call(server.url, post, {}, readBody)
      expect([result.status, result.attempts]).toEqual([200, 2])
      expect(result.waits[0]).toBeGreaterThanOrEqual(2000)
    })
  )

  it.live("obeys x-should-retry on a response that breaks, whose body then fails to be read", () =>
    Effect.gen(function* () {
      const server = yield* serve(broken(503, { "x-should-retry": "false" }))
      const { attempts, body } = yield* call(server.url, {}, {}, readBody)
      expect([attempts, (yield* Effect.exit(Stream.mkString(body)))._tag]).toEqual([1, "Failure"])
    })
  )

  it.effect.each([
    ["a timeout", Policy.attemptTimeout("1 minute")(quick)],
    ["a hedged copy", Policy.hedge({ after: "1 minute" })(quick)]
  ] as const)("overcomes a stalled body with %s, and closes it", ([, policy]) =>
    Effect.gen(function* () {
      const server = yield* serve(stall(200), status(200))
      const send = yield* open(policy, readBody)
      const fiber = yield* Effect.forkChild(send(server.url))
      yield* TestClock.withLive(
        Effect.delay(
          eventually(() => server.requests.length === 1),
          50
        )
      )
      yield* TestClock.adjust("1 minute")
      expect(yield* Stream.mkString((yield* Fiber.join(fiber)).body)).toBe("body of 200")
      yield* TestClock.withLive(eventually(() => server.unfinished.size === 0))
    })
  )
})

describe("fetch", () => {
  const retrying = HttpRetry.fetch(quick.pipe(Policy.attemptTimeout("1 hour")), readBody)
  const headOf = ({ headers, ok, redirected, status, statusText, type, url }: Response) => ({
    ok,
    redirected,
    status,
    statusText,
    type,
    url,
    headers: [...headers].filter(([name]) => name !== "date")
  })

  it.live("keeps the head in clones, and can be read in every way after an abort", () =>
    Effect.gen(function* () {
      const zipped: Answer = (response) =>
        response.writeHead(201, { "content-encoding": "gzip", "content-type": "text/x-mine" }).end(gzipSync("[1]"))
      const server = yield* serve(status(302, { location: "/end" }), zipped)
      yield* Effect.promise(async () => {
        const controller = new AbortController()
        const bare = await fetch(server.url)
        const response = await retrying(server.url, { signal: controller.signal })
        controller.abort()
        expect([response, response.clone().clone()].map(headOf)).toEqual([headOf(bare), headOf(bare)])
        expect(await response.clone().json()).toEqual([1])
        expect((await response.clone().blob()).type).toBe("text/x-mine")
        expect(await new Response(response.clone().body).text()).toBe("[1]")
        expect([response.bodyUsed, await response.text(), response.bodyUsed]).toEqual([false, "[1]", true])
      })
    })
  )

  it.live.each([
    ["HEAD", 200],
    ["GET", 204],
    ["GET", 205],
    ["GET", 304],
    ["GET", 999]
  ] as const)("gives what the bare fetch gives for %j", ([method, code]) =>
    Effect.gen(function* () {
      const server = yield* serve(status(code))
      const shown = async (response: Response) => [headOf(response), response.body === null, await response.text()]
      yield* Effect.promise(async () =>
        expect(await shown(await retrying(server.url, { method }))).toEqual(
          await shown(await fetch(server.url, { method }))
        )
      )
    })
  )

  it("does not retry a body that is over the limit of the fetch beneath", async () => {
    const tooLarge = Object.assign(new Error("over limit"), { type: "max-size" })
    let calls = 0
    const limited = async () => (calls++, new Response(new ReadableStream({ pull: (body) => body.error(tooLarge) })))
    await expect(HttpRetry.fetch(quick, { ...readBody, fetch: limited })("http://127.0.0.1/")).rejects.toBe(tooLarge)
    expect(calls).toBe(1)
  })
})

describe.each([
  ["fetch", FetchHttpClient.layer],
  ["undici", NodeHttpClient.layerUndici],
  ["node:http", NodeHttpClient.layerNodeHttp]
] as const)("the client on %s", (name, layer) => {
  const retrying = HttpRetry.client(quick, readBody)

  it.live("can be read with every accessor", () =>
    Effect.gen(function* () {
      const server = yield* serve(answer("application/x-www-form-urlencoded", "a=1"))
      const response = yield* retrying(yield* HttpClient.HttpClient).get(server.url)
      expect([response.status, response.url]).toEqual([200, `${server.url}/`])
      expect(yield* Stream.mkString(Stream.decodeText(response.stream))).toBe("a=1")
      expect(yield* response.text).toBe("a=1")
      expect((yield* response.arrayBuffer).byteLength).toBe(3)
      expect((yield* response.formData).get("a")).toBe("1")
      expect([...(yield* response.urlParamsBody)]).toEqual([["a", "1"]])
      expect((yield* Effect.flip(response.json)).response).toBe(response)
      const web = Option.getOrUndefined(HttpClientResponse.toWeb(response))
      expect(yield* Effect.promise(async () => web?.text())).toBe(name === "fetch" ? "a=1" : undefined)
    }).pipe(Effect.provide(layer))
  )

  it.live("gives a readable response in the error of filterStatusOk, beneath or above", () =>
    Effect.gen(function* () {
      const server = yield* serve(broken(404), answer("application/json", "[1]", 404))
      const bare = yield* HttpClient.HttpClient
      for (const client of [retrying(HttpClient.filterStatusOk(bare)), HttpClient.filterStatusOk(retrying(bare))]) {
        const { response } = yield* Effect.flip(client.get(server.url))
        expect([response!.status, yield* response!.json]).toEqual([404, [1]])
      }
    }).pipe(Effect.provide(layer))
  )

  it.live("reads no body as an empty one", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(200), status(204), status(304))
      const client = retrying(yield* HttpClient.HttpClient)
      for (const request of [client.head(server.url), client.get(server.url), client.get(server.url)]) {
        const { json, stream, text } = yield* request
        expect([yield* text, yield* json, yield* Stream.runCollect(stream)]).toEqual(["", null, []])
      }
    }).pipe(Effect.provide(layer))
  )
})

it("refuses a readBody that is not a boolean", () => {
  expect(() => HttpRetry.fetch(quick, { readBody: "yes" as never })).toThrow(/readBody/)
})

describe.each([...transports, filtered])("$name, when the body stalls until the attempt times out,", ({ call }) => {
  const afterStall = (code: number, headers: Record<string, string>, init = {}) =>
    Effect.gen(function* () {
      const server = yield* serve((response) => response.writeHead(code, headers).write("part"), status(200))
      const fiber = yield* Effect.forkChild(call(server.url, init, Policy.attemptTimeout(quick, "1 minute"), readBody))
      const headersArrived = Effect.andThen(
        eventually(() => server.requests.length > 0),
        Effect.sleep(100)
      )
      yield* TestClock.withLive(headersArrived)
      yield* TestClock.adjust("1 minute")
      return yield* Fiber.join(fiber)
    })

  it.effect.each([{ method: "GET" }, post])("retries a $method after the wait that its 429 asks for", (init) =>
    Effect.map(afterStall(429, { "retry-after": "30" }, init), (result) => {
      expect([result.status, result.attempts]).toEqual([200, 2])
      expect(result.waits[0]).toBeGreaterThanOrEqual(30_000)
    })
  )

  it.effect("obeys x-should-retry", () =>
    Effect.map(afterStall(503, { "x-should-retry": "false" }), ({ attempts }) => expect(attempts).toBe(1))
  )
})
