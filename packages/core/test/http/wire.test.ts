// The server's side: writes, the waits that it asks for, and a failing network. The caller's side is in edges.test.ts.
import { once } from "node:events"
import { createServer, type ServerResponse } from "node:http"
import * as http2 from "node:http2"
import { type AddressInfo, connect, type Server, type Socket } from "node:net"
import { pipeline } from "node:stream"
import { setImmediate } from "node:timers/promises"
import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Classifier, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Clock, Duration, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import * as undici from "undici"
import { freePort } from "../support/port.ts"
import { bad } from "../support/scenario.ts"
import { type Answer, serve, status } from "../support/server.ts"
import { transports } from "../support/transports.ts"

const policy = Policy.make({ backoff: Backoff.constant(0) })
const settled = <A>(promise: Promise<A>) => Effect.promise(() => promise.catch((error: unknown) => error))
const keyed = { method: "POST", headers: { "idempotency-key": "k" }, body: "order" } as const

describe.each(transports)("$name", ({ call, open }) => {
  describe("a 409 to a keyed write", () => {
    it.live("is retried after a timeout, until the server has the first's result", () =>
      Effect.gen(function* () {
        const server = yield* serve(() => {}, status(409), status(200))
        const send = yield* open(policy.pipe(Policy.attemptTimeout(500)), {})
        expect(yield* send(server.url, keyed)).toMatchObject({ status: 200 })
        expect(server.requests).toHaveLength(3)
      })
    )

    it.live("never beats the original, when it answers a hedged copy", () =>
      Effect.gen(function* () {
        let original: ServerResponse
        const server = yield* serve(
          (response) => (original = response),
          (response) => response.writeHead(409).end(() => setTimeout(() => original.end("applied"), 100))
        )
        const send = yield* open(Policy.make({ attempts: 2 }).pipe(Policy.hedge({ after: 200 })), {})
        expect(yield* send(server.url, keyed)).toMatchObject({ status: 200 })
        expect(server.requests).toHaveLength(2)
      })
    )

    it.live("is final when it answers the first request, or one with no key", () =>
      Effect.gen(function* () {
        const server = yield* serve(status(409), status(503), status(409))
        expect(yield* call(server.url, keyed)).toMatchObject({ status: 409, attempts: 1 })
        expect(yield* call(server.url, { method: "PUT" })).toMatchObject({ status: 409, attempts: 2 })
      })
    )
  })

  describe("the server's wait", () => {
    /** The jitter adds up to a tenth. */
    const about = (seconds: number) => [
      expect.toSatisfy((wait) => wait >= seconds * 1000 && wait <= seconds * 1100, `${seconds} s`)
    ]
    const waitsAfter = (answer: Answer, given: Parameters<typeof call>[2] = {}) =>
      Effect.gen(function* () {
        const server = yield* serve(answer, status(200))
        return (yield* call(server.url, {}, given)).waits
      })

    it.live.each([
      ["Retry-After", "2.0", 2],
      ["RateLimit", '"default";r=0;t=30', 30],
      ["RateLimit", '"day";r=900;t=50, "burst";r=0;t=30', 30],
      ["X-Rate-Limit-Reset", "30", 30],
      ["X-RateLimit-Retry-After", "30", 30]
    ] as const)("is read from %s: %s", ([header, value, seconds]) =>
      Effect.gen(function* () {
        expect(yield* waitsAfter(status(429, { [header]: value }))).toEqual(about(seconds))
      })
    )

    it.live.each([15, -15])("is read against Date, with our clock %i s ahead", (ahead) =>
      Effect.gen(function* () {
        const now = Math.floor(Date.now() / 1000) - ahead
        const [date, then] = [new Date(now * 1000).toUTCString(), new Date((now + 10) * 1000).toUTCString()]
        expect(yield* waitsAfter(status(429, { date, "x-ratelimit-reset": `${now + 10}` }))).toEqual(about(10))
        expect(yield* waitsAfter(status(503, { date, "retry-after": then }))).toEqual(about(10))
      })
    )

    it.live("is the reset of a 403 that a classifier retries, only if nothing remains", () =>
      Effect.gen(function* () {
        const given = {
          retryOnResult: Classifier.when((response: { status: number }) => response.status === 403, "retry")
        }
        const refused = (remaining: string) =>
          status(403, {
            date: new Date(1.7e12).toUTCString(),
            "x-ratelimit-reset": `${1.7e9 + 30}`,
            "x-ratelimit-remaining": remaining
          })
        expect(yield* waitsAfter(refused("0"), given)).toEqual(about(30))
        expect(yield* waitsAfter(refused("12"), given)).toEqual([7])
      })
    )
  })
})

// The other clients do not follow redirects by themselves.
describe.each(transports.filter(({ name }) => name.endsWith("fetch")))(
  "$name: a POST that was answered 303",
  ({ call }) => {
    it.live("is not sent again when the next page answers 429", () =>
      Effect.gen(function* () {
        const server = yield* serve(status(303, { location: "?created=1" }), status(429))
        expect(yield* call(server.url, { method: "POST", body: "order" })).toMatchObject({ status: 429 })
        expect(server.requests.map(({ method }) => method)).toEqual(["POST", "GET"])
      })
    )

    it.live("is not sent again when the next port is dead", () =>
      Effect.gen(function* () {
        const server = yield* serve(status(303, { location: `http://127.0.0.1:${yield* Effect.promise(freePort)}` }))
        expect(yield* call(server.url, { method: "POST", body: "order" })).toMatchObject({ exit: { _tag: "Failure" } })
        expect(server.requests).toHaveLength(1)
      })
    )
  }
)

it.effect("nothing more is sent while the wait that a hedged copy was given lasts", () =>
  Effect.gen(function* () {
    const clock = yield* Clock.Clock
    const sent: Array<number> = []
    const hedged = HttpRetry.fetch(Policy.make({ attempts: 10 }).pipe(Policy.hedge({ after: 100, max: 5 })), {
      context: yield* Effect.context(),
      fetch: async () => {
        const count = sent.push(clock.currentTimeMillisUnsafe())
        if (count > 1) return new Response(null, { status: 429, headers: { "retry-after": "30" } })
        await Effect.runPromise(clock.sleep(Duration.seconds(29)))
        return new Response("slow")
      }
    })
    const call = yield* Effect.forkChild(settled(hedged("http://127.0.0.1/")), { startImmediately: true })
    const step = Effect.andThen(
      Effect.promise(() => setImmediate()),
      TestClock.adjust(100)
    )
    yield* Effect.replicateEffect(step, 295)
    expect(sent).toEqual([0, 100])
    expect(yield* Fiber.join(call)).toMatchObject({ status: 200 })
  })
)

/** Listens on loopback until the scope closes. */
const listen = (server: Server) =>
  Effect.gen(function* () {
    const sockets: Array<Socket> = []
    server.on("connection", (socket) => sockets.push(socket.on("error", () => {})))
    yield* Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening"))
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        server.close()
        for (const socket of sockets) socket.destroy()
      })
    )
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  })

/** A retrying fetch over undici's, with a count of its attempts. */
const through = (dispatcher: undici.Dispatcher) =>
  Effect.gen(function* () {
    yield* Effect.addFinalizer(() => Effect.promise(() => dispatcher.destroy()))
    const beneath = vi.fn((url: string, init: object) => undici.fetch(url, { ...init, dispatcher }))
    return { send: HttpRetry.fetch(policy, { fetch: bad(beneath) }), beneath }
  })

describe("over HTTP/2", () => {
  const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR, NGHTTP2_ENHANCE_YOUR_CALM } = http2.constants
  type Fault = (stream: http2.ServerHttp2Stream) => void
  const faults: Array<{ name: string; fault: Fault }> = [
    { name: "RST_STREAM for an internal error", fault: (stream) => stream.close(NGHTTP2_INTERNAL_ERROR) },
    { name: "RST_STREAM to cancel", fault: (stream) => stream.close(NGHTTP2_CANCEL) },
    { name: "GOAWAY for an internal error", fault: (stream) => stream.session!.goaway(NGHTTP2_INTERNAL_ERROR) },
    { name: "GOAWAY for too much load", fault: (stream) => stream.session!.goaway(NGHTTP2_ENHANCE_YOUR_CALM) },
    { name: "the session's end", fault: (stream) => stream.session!.destroy() }
  ]
  const failingOnce = (fault: Fault) =>
    Effect.gen(function* () {
      let streams = 0
      const server = http2.createServer().on("stream", (stream) => {
        stream.on("error", () => {})
        if (++streams === 1) fault(stream)
        else stream.respond({ ":status": 200 }, { endStream: true })
      })
      const url = yield* listen(server)
      return { url, ...(yield* through(new undici.H2CClient(url))) }
    })

  it.live.each(faults)("a GET is retried after $name", ({ fault }) =>
    Effect.gen(function* () {
      const { url, send, beneath } = yield* failingOnce(fault)
      expect(yield* settled(send(url))).toMatchObject({ status: 200 })
      expect(beneath).toHaveBeenCalledTimes(2)
    })
  )

  it.live.each(faults)("a POST is not, after $name", ({ fault }) =>
    Effect.gen(function* () {
      const { url, send, beneath } = yield* failingOnce(fault)
      expect(yield* settled(send(url, { method: "POST", body: "order" }))).toBeInstanceOf(TypeError)
      expect(beneath).toHaveBeenCalledTimes(1)
    })
  )
})

describe("through a proxy", () => {
  const refusingOnce = (code: number) =>
    Effect.gen(function* () {
      const { url } = yield* serve(status(200))
      let tunnels = 0
      const proxy = createServer().on("connect", (_, socket) => {
        if (++tunnels === 1) return void socket.end(`HTTP/1.1 ${code} No\r\n\r\n`)
        socket.write("HTTP/1.1 200 OK\r\n\r\n")
        pipeline(socket, connect(Number(new URL(url).port), "127.0.0.1"), socket, () => {})
      })
      return { url, ...(yield* through(new undici.ProxyAgent({ uri: yield* listen(proxy), proxyTunnel: true }))) }
    })

  it.live.each([502, 503, 504])("a GET is retried when CONNECT is answered %i", (code) =>
    Effect.gen(function* () {
      const { url, send, beneath } = yield* refusingOnce(code)
      expect(yield* settled(send(url))).toMatchObject({ status: 200 })
      expect(beneath).toHaveBeenCalledTimes(2)
    })
  )

  it.live.each([403, 407])("a GET stops at once when CONNECT is answered %i", (code) =>
    Effect.gen(function* () {
      const { url, send, beneath } = yield* refusingOnce(code)
      expect(yield* settled(send(url))).toBeInstanceOf(TypeError)
      expect(beneath).toHaveBeenCalledTimes(1)
    })
  )
})

it.live.each([
  { what: "a redirect loop", init: {} },
  { what: "a forbidden redirect", init: { redirect: "error" } },
  { what: "a header that cannot be sent", init: { headers: { "transfer-encoding": "chunked" } } },
  { what: "a failed integrity check", init: { redirect: "manual", integrity: "sha256-AAAA" } }
] as const)("what can never work stops at once: $what", ({ init }) =>
  Effect.gen(function* () {
    const server = yield* serve(status(302, { location: "/" }))
    const beneath = vi.fn(fetch)
    expect(yield* settled(HttpRetry.fetch(policy, { fetch: beneath })(server.url, init))).toBeInstanceOf(TypeError)
    expect(beneath).toHaveBeenCalledTimes(1)
  })
)

it.live.each(transports)("Policy.transient leaves the server's wait to the rules, through $name", ({ call }) =>
  Effect.gen(function* () {
    const server = yield* serve(status(503, { "retry-after": "120" }), status(200))
    const patient = yield* call(server.url, {}, Policy.transient(), { maxRetryAfter: "5 minutes" })
    const deaf = yield* call(server.url, {}, Policy.transient(), { retryAfter: false })
    expect([patient.status, deaf.status]).toEqual([200, 200])
    expect(patient.waits[0]).toBeGreaterThanOrEqual(120_000)
    expect(deaf.waits[0]).toBeLessThanOrEqual(100)
  })
)
