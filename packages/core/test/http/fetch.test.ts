import { Readable } from "node:stream"
import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import { bad } from "../support/scenario.ts"
import { eventually, hang, serve, stall, status } from "../support/server.ts"

const policy = Policy.make({ backoff: Backoff.constant(0) })
const retrying = HttpRetry.fetch(policy)
const reason = new Error("the caller left")
const settled = <A>(promise: Promise<A>) => Effect.promise(() => promise.catch((error: unknown) => error))

describe("as a drop-in", () => {
  it.live("takes a Request, and sends its headers and whole body each time", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), status(200))
      const init = {
        method: "POST",
        headers: { "idempotency-key": "k" },
        body: "order",
        referrer: `${server.url}/from`
      }
      expect(yield* settled(retrying(new Request(server.url, init)))).toMatchObject({ status: 200 })
      const headers = { "idempotency-key": "k", "content-type": "text/plain;charset=UTF-8", referer: init.referrer }
      const sent = { method: "POST", body: "order", headers }
      expect(server.requests).toMatchObject([sent, sent])
    })
  )

  it.live("lets init override a Request, as fetch does", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503))
      const request = () => new Request(server.url, { method: "PUT", body: "old", signal: AbortSignal.abort() })
      yield* settled(retrying(request(), { body: "new", signal: null }))
      yield* settled(retrying(request(), { method: "post", signal: null }))
      expect(server.requests.map(({ method, body }) => `${method} ${body}`)).toEqual([
        "PUT new",
        "PUT new",
        "PUT new",
        "POST old"
      ])
    })
  )

  it.live("sends a Request made from a stream, a Node stream or a generator once", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503))
      const put = (body: unknown) => bad({ method: "PUT", duplex: "half", body })
      yield* settled(retrying(new Request(server.url, put(new Blob(["request"]).stream()))))
      yield* settled(retrying(server.url, put(Readable.from(["node"]))))
      yield* settled(
        retrying(
          server.url,
          put(
            (async function* () {
              yield "generator"
            })()
          )
        )
      )
      expect(server.requests.map(({ body }) => body)).toEqual(["request", "node", "generator"])
    })
  )

  it.live("sends what it was given, though the caller then changes it", () =>
    Effect.gen(function* () {
      const [bytes, buffer, query, form] = [
        Buffer.from("-kept").subarray(1),
        new TextEncoder().encode("kept"),
        new URLSearchParams("a=kept"),
        new FormData()
      ]
      form.set("a", "kept")
      for (const [body, change] of [
        [bytes, () => bytes.fill(0)],
        [buffer.buffer, () => buffer.fill(0)],
        [query, () => query.set("a", "lost")],
        [form, () => form.set("a", "lost")],
        [new Blob(["kept"]), () => {}]
      ] as const) {
        const server = yield* serve(status(503), status(200))
        const [url, headers] = [new URL(`${server.url}/kept`), new Headers({ tag: "kept" })]
        const response = retrying(url, { method: "PUT", headers, body })
        change()
        url.pathname = "/lost"
        headers.set("tag", "lost")
        yield* settled(response)
        expect(server.requests[1]).toMatchObject({
          url: "/kept",
          headers: { tag: "kept" },
          body: expect.stringMatching(/(^|[=\n])kept/)
        })
      }
    })
  )

  it.live("rejects at once with the reason of an abort, from init or from a Request", () =>
    Effect.gen(function* () {
      const server = yield* serve(hang)
      const controller = new AbortController()
      const request = new Request(server.url, { signal: controller.signal })
      const both = Promise.allSettled([retrying(server.url, { signal: controller.signal }), retrying(request)])
      yield* eventually(() => server.requests.length === 2)
      controller.abort(reason)
      expect(yield* settled(both)).toEqual([
        { status: "rejected", reason },
        { status: "rejected", reason }
      ])
      expect(yield* settled(retrying(request))).toBe(reason)
      yield* eventually(() => server.unfinished.size === 0)
      expect(server.requests).toHaveLength(2)
    })
  )

  it.live("lets the caller's signal abort a stalled body, which a timeout has left alone", () =>
    Effect.gen(function* () {
      const server = yield* serve(stall(200))
      const controller = new AbortController()
      const timed = HttpRetry.fetch(Policy.attemptTimeout(policy, "10 seconds"))
      const text = (yield* Effect.promise(() => timed(server.url, { signal: controller.signal }))).text()
      controller.abort(reason)
      expect(yield* settled(text)).toBe(reason)
    })
  )
})

describe("with a supplied fetch", () => {
  const coded = (code: string, more = {}) => Object.assign(new Error(code), { code, ...more })
  const node = (cause: unknown) => new TypeError("fetch failed", { cause })
  const refused = coded("ECONNREFUSED", { port: 443 })

  /** How often a GET and a POST are sent, through fetch and through a client. */
  const callsFor = (error: unknown) =>
    Effect.forEach(["GET", "POST"] as const, (method) =>
      Effect.gen(function* () {
        const fetch = vi.fn(() => Promise.reject(error))
        expect(yield* settled(HttpRetry.fetch(policy, { fetch })("https://service.invalid", { method }))).toBe(error)
        const direct = fetch.mock.calls.length
        yield* Effect.flatMap(HttpClient.HttpClient, (client) =>
          HttpRetry.client(client, policy)[method === "GET" ? "get" : "post"]("https://service.invalid")
        ).pipe(Effect.provide(FetchHttpClient.layer), Effect.provideService(FetchHttpClient.Fetch, fetch), Effect.flip)
        expect(fetch).toHaveBeenCalledTimes(direct * 2)
        return direct
      })
    )

  it.effect.each<[string, unknown, number, number]>([
    ["Node", node(undefined), 3, 1],
    ["Node, reset", node(coded("ECONNRESET")), 3, 1],
    ["Node, timed out while reading", node(coded("ETIMEDOUT", { syscall: "read" })), 3, 1],
    ["Node, timed out while connecting", node(coded("ETIMEDOUT", { syscall: "connect" })), 3, 3],
    ["Node, no such host", node(coded("ENOTFOUND", { hostname: "service.invalid" })), 3, 3],
    ["Node, no such host after a redirect", node(coded("ENOTFOUND", { hostname: "other.invalid" })), 3, 1],
    [
      "Node, every address refused",
      node(Object.assign(new AggregateError([refused, refused]), { code: "ETIMEDOUT" })),
      3,
      3
    ],
    ["Bun, refused", coded("ConnectionRefused"), 3, 3],
    ["Bun, closed", coded("ConnectionClosed"), 3, 1],
    ["Bun, in words", new Error("Unable to connect. Is the computer able to access the url?"), 3, 1],
    ["Bun, as WebKit", new TypeError(" A network error occurred."), 3, 1],
    ["Chrome", new TypeError("Failed to fetch"), 3, 1],
    ["Firefox", new TypeError("NetworkError when attempting to fetch resource."), 3, 1],
    ["Safari", new TypeError("Load failed"), 3, 1],
    ["Safari, offline", new TypeError("The Internet connection appears to be offline."), 3, 1],
    ["Deno", new TypeError("error sending request for url (https://service.invalid/redirect)"), 3, 1],
    ["a timeout of its own", new DOMException("timed out", "TimeoutError"), 3, 1],
    ["an expired certificate", node(coded("CERT_HAS_EXPIRED")), 1, 1],
    ["a forbidden port", node(new Error("bad port")), 1, 1],
    ["a redirect loop", node(new Error("redirect count exceeded")), 1, 1],
    ["a malformed URL in Chrome", new TypeError("Failed to execute 'fetch' on 'Window': Failed to parse URL"), 1, 1],
    ["an abort of its own", new DOMException("aborted", "AbortError"), 1, 1],
    ["a bug", new TypeError("x is not a function"), 1, 1],
    ["a string", "no", 1, 1]
  ])("the failure of %s", ([, error, get, post]) =>
    Effect.map(callsFor(error), (calls) => expect(calls).toEqual([get, post]))
  )

  it("releases a response that comes after the run, from a fetch that ignores its signal", async () => {
    const cancel = vi.fn()
    let answer: (response: Response) => void
    const fetch = () => new Promise<Response>((resolve) => (answer = resolve))
    await expect(HttpRetry.fetch(Policy.deadline(policy, 1), { fetch })("/relative")).rejects.toMatchObject({
      _tag: "DeadlineExceededError"
    })
    answer!(new Response(new ReadableStream({ cancel })))
    await vi.waitFor(() => expect(cancel).toHaveBeenCalledOnce())
  })

  it("does not take an async safeToRepeat for a yes", async () => {
    const unsure = HttpRetry.fetch(policy, { fetch: () => expect.unreachable(), safeToRepeat: bad(async () => false) })
    await expect(unsure("/orders", { method: "POST" })).rejects.toThrow("the answer of safeToRepeat must be one of")
  })
})
