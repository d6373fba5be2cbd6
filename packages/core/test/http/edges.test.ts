// The caller's side: requests, signals, middleware, errors and spans. The server's side is in wire.test.ts.
import { getEventListeners } from "node:events"
import { setImmediate } from "node:timers/promises"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { NodeHttpClient } from "@effect/platform-node"
import { afterEach, describe, expect, it, onTestFinished, vi } from "@effect/vitest"
import { AttemptTimeoutError, Backoff, DeadlineExceededError, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Tracer } from "effect"
import { FetchHttpClient, HttpClient, HttpClientError, HttpClientRequest } from "effect/http"
import { bad } from "../support/scenario.ts"
import { drop, hang, serve, stall, status } from "../support/server.ts"

const policy = Policy.make({ backoff: Backoff.constant(0) })
const timed = policy.pipe(Policy.attemptTimeout("1 minute"))
const retrying = HttpRetry.fetch(policy)
const settled = <A>(promise: Promise<A>) => Effect.promise(() => promise.catch((error: unknown) => error))

setFlagsFromString("--expose-gc")
const gc: () => void = runInNewContext("gc")
/** Finalizers run between collections, and may free more. */
const collect = async () => {
  for (let round = 0; round < 5; round++) {
    await setImmediate()
    gc()
  }
}

describe("the request", () => {
  it.live("may be given as the options", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(200))
      const order = () => new Request(`${server.url}/other`, { method: "POST", headers: { "x-a": "1" }, body: "order" })
      yield* settled(fetch(server.url, order()))
      expect(yield* settled(retrying(server.url, order()))).toMatchObject({ status: 200 })
      const [bare] = server.requests
      expect(bare).toMatchObject({ method: "POST", url: "/", headers: { "x-a": "1" }, body: "order" })
      expect(server.requests).toEqual([bare, bare])
    })
  )

  it.live.each([307, 308])("keeps a Request's body and its length through a %i and a retry", (code) =>
    Effect.gen(function* () {
      const moved = status(code, { location: "/moved" })
      const server = yield* serve(moved, status(503), moved, status(200))
      const request = new Request(server.url, { method: "PUT", body: "order" })
      expect(yield* settled(retrying(request))).toMatchObject({ status: 200 })
      expect(server.requests).toMatchObject(
        ["/", "/moved", "/", "/moved"].map((url) => ({ url, body: "order", headers: { "content-length": "5" } }))
      )
    })
  )
})

describe("as the global fetch", () => {
  afterEach(() => vi.unstubAllGlobals())
  const native = fetch
  /** Patches the global as instrumentation does, and cuts a recursion short. */
  const patch = (beneath = fetch) => {
    const wrapper = vi.fn<typeof fetch>(async (...args) => {
      if (wrapper.mock.calls.length > 20) throw new Error("endless recursion")
      await setImmediate()
      return beneath(...args)
    })
    vi.stubGlobal("fetch", wrapper)
    return wrapper
  }

  it.live.each([
    { how: "alone", install: () => vi.stubGlobal("fetch", HttpRetry.fetch(policy)) },
    { how: "under another wrapper", install: () => patch(HttpRetry.fetch(policy)) },
    {
      how: "under a wrapper that builds a Request",
      install: () => {
        const beneath = HttpRetry.fetch(policy)
        vi.stubGlobal("fetch", (input: string, init?: RequestInit) => beneath(new Request(input, init)))
      }
    },
    {
      how: "under one that waits first, if it is told the function beneath",
      install: () => {
        const beneath = HttpRetry.fetch(policy, { fetch })
        patch((input, init) => beneath(new Request(input, init)))
      }
    },
    { how: "between two wrappers", install: () => [patch(), patch(HttpRetry.fetch(policy))] }
  ])("sends one request an attempt, $how", ({ install }) =>
    Effect.gen(function* () {
      const server = yield* serve(status(200), status(503), status(503), status(503))
      install()
      expect(yield* settled(fetch(server.url))).toMatchObject({ status: 200 })
      expect(server.requests).toHaveLength(1)
      expect(yield* settled(fetch(server.url))).toMatchObject({ status: 503 })
      expect(server.requests).toHaveLength(4)
    })
  )

  it("shows a mock the caller's own arguments", async () => {
    const mock = vi.fn(async () => new Response())
    vi.stubGlobal("fetch", mock)
    await retrying("/orders", { method: "POST", body: "order" })
    expect(mock).toHaveBeenCalledExactlyOnceWith("/orders", { method: "POST", body: "order" })
  })

  it.live("goes on using a patch that has asked it for a token", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(200))
      const own = HttpRetry.fetch(policy)
      let token: string | undefined
      vi.stubGlobal("fetch", async (url: string) => {
        token ??= await (await own(`${server.url}/token`)).text()
        return native(url, { headers: { authorization: token } })
      })
      yield* settled(own(server.url).then(() => own(server.url)))
      expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, token, token])
    })
  )

  it.live("retries each of several calls at once", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503))
      patch(HttpRetry.fetch(policy))
      yield* settled(Promise.all([fetch(server.url), fetch(server.url)]))
      expect(server.requests).toHaveLength(6)
    })
  )

  it.live("uses a fetch that is patched later", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), status(200))
      const earlier = HttpRetry.fetch(policy)
      const later = patch(native)
      expect(yield* settled(earlier(server.url))).toMatchObject({ status: 200 })
      expect(later).toHaveBeenCalledTimes(2)
    })
  )
})

describe.each([
  { name: "no time limit", given: policy },
  { name: "a timeout", given: timed }
])("signals, under $name", ({ given }) => {
  const send = HttpRetry.fetch(given)
  const readAfterCollection = async (sent: Promise<Response>, abort = () => {}) => {
    // Only the reader is kept, as by a caller that streams.
    const reader = await sent.then((response) => response.body!.getReader())
    await reader.read()
    await collect()
    abort()
    return reader.read()
  }

  it.live("AbortSignal.timeout ends a stalled body after a garbage collection", () =>
    Effect.gen(function* () {
      const server = yield* serve(stall(200))
      const read = readAfterCollection(send(server.url, { signal: AbortSignal.timeout(1500) }))
      expect(yield* settled(read).pipe(Effect.timeout("8 seconds"))).toMatchObject({ name: "TimeoutError" })
    })
  )

  it.live.each(["options", "Request"])("so does a controller's signal in the %s, after a retry", (where) =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), stall(200))
      const [controller, reason] = [new AbortController(), new Error("the caller left")]
      const request = new Request(server.url, { signal: controller.signal })
      const sent = where === "options" ? send(server.url, { signal: controller.signal }) : send(request)
      const read = readAfterCollection(sent, () => controller.abort(reason))
      expect(yield* settled(read).pipe(Effect.timeout("8 seconds"))).toBe(reason)
      // This also keeps the Request alive, as bare fetch needs.
      expect(request.signal.aborted).toBe(true)
    })
  )

  it("a signal that many calls share keeps nothing of them", async () => {
    const { signal } = new AbortController()
    const made: Array<WeakRef<object>> = []
    const shared = HttpRetry.fetch(given, {
      fetch: async (_, init) => {
        const response = new Response("ok")
        made.push(new WeakRef(response))
        if (init?.signal && init.signal !== signal) made.push(new WeakRef(init.signal))
        return response
      }
    })
    const call = () => shared("http://127.0.0.1/", { signal }).then((response) => response.text())
    const any = vi.spyOn(AbortSignal, "any")
    onTestFinished(() => any.mockRestore())
    for (let calls = 0; calls < 300; calls++) await call()
    await collect()
    expect(made.length).toBeGreaterThanOrEqual(300)
    expect(made.filter((ref) => ref.deref()).length).toBeLessThanOrEqual(2)
    // What `AbortSignal.any` leaves behind in Node is out of a WeakRef's sight.
    expect(any).not.toHaveBeenCalledWith(expect.arrayContaining([signal]))
    expect(getEventListeners(signal, "abort").length).toBeLessThanOrEqual(1)
  })
})

describe.each([
  { name: "fetch", layer: FetchHttpClient.layer },
  { name: "undici", layer: NodeHttpClient.layerUndici },
  { name: "node:http", layer: NodeHttpClient.layerNodeHttp }
])("a client on $name", ({ layer }) => {
  const provided = Effect.provide(layer)
  /** Middleware that numbers each request that passes it. */
  const numbering = (header: string) => {
    let count = 0
    return HttpClient.mapRequestEffect((request) =>
      Effect.sync(() => HttpClientRequest.setHeader(request, header, `${++count}`))
    )
  }

  it.live("runs middleware for each attempt, beneath it or above, as retryTransient does", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), status(503), status(200))
      const bare = yield* HttpClient.HttpClient
      yield* bare.pipe(numbering("beneath"), HttpRetry.client(policy), numbering("above")).get(server.url)
      yield* bare
        .pipe(numbering("beneath"), HttpClient.retryTransient({ times: 2 }), numbering("above"))
        .get(server.url)
      expect(server.requests.map(({ headers }) => headers.beneath)).toEqual(["1", "2", "3", "1", "2", "3"])
      expect(server.requests.map(({ headers }) => headers.above)).toEqual(["1", "2", "3", "1", "2", "3"])
    }).pipe(provided)
  )

  it.live("keeps the first Idempotency-Key that middleware makes, for that call alone", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), drop, status(200))
      const client = (yield* HttpClient.HttpClient).pipe(numbering("Idempotency-Key"), HttpRetry.client(policy))
      yield* Effect.replicateEffect(client.post(server.url), 2)
      const keys = server.requests.map(({ headers }) => headers["idempotency-key"])
      expect(keys).toEqual(["1", "1", "1", keys[3], keys[3], keys[3]])
      expect(keys[3]).not.toBe("1")
    }).pipe(provided)
  )

  it.live.each([
    { limit: "a timeout", given: policy.pipe(Policy.attemptTimeout(30)), cause: AttemptTimeoutError },
    { limit: "a deadline", given: policy.pipe(Policy.deadline(30)), cause: DeadlineExceededError }
  ])("fails with $limit as it is, or as a TransportError under failsWith", ({ given, cause }) =>
    Effect.gen(function* () {
      const server = yield* serve(hang)
      const client = yield* HttpClient.HttpClient
      const limited: Policy.Policy<unknown, unknown, unknown> = given
      expect(yield* Effect.flip(HttpRetry.client(client, limited).get(server.url))).toBeInstanceOf(cause)
      const error = yield* Effect.flip(
        HttpRetry.client(client, limited, { failsWith: "HttpClientError" }).get(server.url)
      )
      expect(error).toBeInstanceOf(HttpClientError.HttpClientError)
      expect(error).toMatchObject({
        reason: { _tag: "TransportError", request: { method: "GET", url: server.url }, cause: expect.any(cause) }
      })
    }).pipe(provided)
  )

  it.live("numbers the span of each request after a call's first", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), drop, status(200))
      const spans: Array<Tracer.Span> = []
      const tracer = Tracer.make({
        span: (options) => {
          const span = new Tracer.NativeSpan(options)
          spans.push(span)
          return span
        }
      })
      // The middleware's own request is not a resend.
      const tokens = yield* serve(status(200))
      const bare = yield* HttpClient.HttpClient
      const client = bare.pipe(
        HttpClient.tapRequest(() => Effect.withSpan(bare.get(tokens.url), "sign")),
        HttpRetry.client(policy)
      )
      yield* Effect.replicateEffect(client.get(server.url), 2).pipe(
        Effect.withSpan("caller"),
        Effect.withTracer(tracer)
      )
      const isOurs = (span: Tracer.Span) => span.attributes.get("url.full") === `${server.url}/`
      const countOf = (span: Tracer.Span) => span.attributes.get("http.request.resend_count")
      expect(spans.filter(isOurs).map(countOf)).toEqual([undefined, 1, 2, undefined, 1, 2])
      expect(new Set(spans.filter((span) => !isOurs(span)).map(countOf))).toEqual(new Set([undefined]))
    }).pipe(provided)
  )
})

describe("failsWith", () => {
  it.live("leaves the errors of the wrapped client as they are, even a timeout of an inner run", () =>
    Effect.gen(function* () {
      const server = yield* serve(hang)
      const bare = yield* HttpClient.HttpClient
      const failure = <E>(client: HttpClient.HttpClient.With<E>) =>
        Effect.flip(HttpRetry.client(client, timed, { failsWith: "HttpClientError" }).get(server.url))
      expect(yield* failure(HttpClient.transformResponse(bare, () => Effect.fail("mine")))).toBe("mine")
      expect(yield* failure(HttpRetry.client(bare, policy.pipe(Policy.attemptTimeout(10))))).toBeInstanceOf(
        AttemptTimeoutError
      )
    }).pipe(Effect.provide(FetchHttpClient.layer))
  )

  it("refuses any other value where the client is built", () => {
    expect(() => HttpRetry.client(timed, bad({ failsWith: "TimeoutError" }))).toThrow(/failsWith.*TimeoutError/)
  })
})

describe("what is known of a write", () => {
  it.live.each([
    ["POST", undefined, 1],
    ["GET", undefined, 3],
    ["GET", false, 1]
  ] as const)("a %s that middleware makes is judged as itself (safeToRepeat: %s)", ([method, safeToRepeat, sent]) =>
    Effect.gen(function* () {
      const server = yield* serve(status(500))
      const bare = yield* Effect.provide(HttpClient.HttpClient, FetchHttpClient.layer)
      const token = HttpClient.filterStatusOk(bare).execute(HttpClientRequest.make(method)(`${server.url}/token`))
      const signing = HttpClient.mapRequestEffect(bare, (request) => Effect.as(token, request))
      yield* Effect.flip(HttpRetry.client(signing, policy, { safeToRepeat }).get(server.url))
      expect(server.requests).toHaveLength(sent)
    })
  )

  it.live("a 409 after a 429 is the server's own, as nothing can be under way", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(429), status(409))
      const keyed = { method: "POST", headers: { "idempotency-key": "k" } }
      expect(yield* settled(retrying(server.url, keyed))).toMatchObject({ status: 409 })
      expect(server.requests).toHaveLength(2)
    })
  )

  it.each([
    ["address: shop.invalid:443", 3],
    ["addresses: 192.0.2.1:443, 192.0.2.2:443", 3],
    ["address: other.invalid:443", 1],
    ["addresses: 192.0.2.1:8443, 192.0.2.2:8443", 1]
  ])("a POST whose connection timed out at the %s is sent %i times", async (place, sent) => {
    const message = `Connect Timeout Error (attempted ${place}, timeout: 10000ms)`
    const cause = Object.assign(new Error(message), { code: "UND_ERR_CONNECT_TIMEOUT" })
    const fetch = vi.fn(() => Promise.reject(new TypeError("fetch failed", { cause })))
    await expect(HttpRetry.fetch(policy, { fetch })("https://shop.invalid", { method: "POST" })).rejects.toThrow()
    expect(fetch).toHaveBeenCalledTimes(sent)
  })
})
