// A real HTTP/2 server on loopback refuses a POST unprocessed, or fails it after reading it.
import { once } from "node:events"
import { connect, constants, createServer, type ServerHttp2Stream } from "node:http2"
import type { AddressInfo } from "node:net"
import { NodeHttpClient } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, type Scope } from "effect"
import { HttpBody, HttpClient } from "effect/http"
import { fetch as undiciFetch, H2CClient } from "undici"

type Answer = (stream: ServerHttp2Stream) => unknown

const afterReading =
  (answer: Answer): Answer =>
  (stream) =>
    stream.on("end", () => answer(stream)).resume()
const refuse: Answer = (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM)
const accept = afterReading((stream) => stream.respond({ ":status": 201 }, { endStream: true }))
const redirect = afterReading((stream) => stream.respond({ ":status": 303, location: "/done" }, { endStream: true }))
const reset = afterReading((stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR))
/** Ends the session with the code of a refusal, though its last id says that the stream was accepted. */
const endSession = afterReading((stream) => stream.session!.goaway(constants.NGHTTP2_REFUSED_STREAM, stream.id))

/** Gives each answer in turn, and then accepts. */
const serve = (...answers: Array<Answer>) =>
  Effect.gen(function* () {
    const methods: Array<string> = []
    const server = createServer().on("stream", (stream: ServerHttp2Stream, headers) => {
      const answer = answers[methods.push(headers[":method"]!) - 1] ?? accept
      answer(stream.on("error", () => {}))
    })
    yield* Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening"))
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close()))
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, methods }
  })

const policy = Policy.make({ attempts: 4, backoff: Backoff.constant(0) })
const ifUnapplied = Policy.extend(policy, { retryOn: Classifier.unapplied })
const attempt = <A>(call: () => Promise<A>) => Effect.tryPromise({ try: call, catch: (error) => error })

const dispatcherFor = (url: string) =>
  Effect.acquireRelease(
    Effect.sync(() => new H2CClient(url)),
    (client) => Effect.promise(() => client.destroy())
  )

const sessionFor = (url: string) =>
  Effect.acquireRelease(
    Effect.sync(() => connect(url).on("error", () => {})),
    (session) => Effect.sync(() => session.destroy())
  )

const viaNode = (url: string) =>
  Effect.flatMap(sessionFor(url), (session) =>
    attempt(() => once(session.request({ ":method": "POST" }).end("order"), "response"))
  )

const viaFetch = (url: string, redirect: RequestRedirect) =>
  Effect.gen(function* () {
    const dispatcher = yield* dispatcherFor(url)
    const retrying = HttpRetry.fetch(policy, { fetch: undiciFetch as unknown as typeof fetch })
    yield* attempt(() => retrying(url, { method: "POST", body: "order", redirect, dispatcher } as RequestInit))
  })

const senders: Record<string, (url: string) => Effect.Effect<unknown, unknown, Scope.Scope>> = {
  "Classifier.unapplied on node:http2": (url) => Retry.run(viaNode(url), ifUnapplied),
  "Classifier.unapplied on undici": (url) =>
    Effect.flatMap(dispatcherFor(url), (client) =>
      Retry.run(
        attempt(() => client.request({ path: "/", method: "POST", body: "order" })),
        ifUnapplied
      )
    ),
  "HttpRetry.fetch": (url) => viaFetch(url, "error"),
  "HttpRetry.client": (url) =>
    Effect.flatMap(HttpClient.HttpClient, (client) =>
      HttpRetry.client(client, policy).post(url, { body: HttpBody.text("order") })
    ).pipe(
      Effect.provide(NodeHttpClient.layerUndiciNoDispatcher),
      Effect.provideServiceEffect(NodeHttpClient.Dispatcher, dispatcherFor(url))
    )
}

describe.each(Object.entries(senders))("%s", (_, post) => {
  it.live("sends a refused POST again", () =>
    Effect.gen(function* () {
      // More than the one refusal that undici retries by itself.
      const { methods, url } = yield* serve(refuse, refuse, refuse)
      yield* post(url)
      expect(methods).toEqual(["POST", "POST", "POST", "POST"])
    })
  )

  it.live("sends a POST once if it is reset after it was read", () =>
    Effect.gen(function* () {
      const { methods, url } = yield* serve(reset)
      yield* Effect.flip(post(url))
      expect(methods).toEqual(["POST"])
    })
  )
})

it.live("fetch sends a POST once if the refusal follows its redirect", () =>
  Effect.gen(function* () {
    const { methods, url } = yield* serve(redirect, refuse, refuse)
    yield* Effect.flip(viaFetch(url, "follow"))
    expect(methods.filter((method) => method === "POST")).toHaveLength(1)
  })
)

describe("a GOAWAY in node:http2", () => {
  it.live("leaves a stream above its last id unapplied, and one that is opened after it", () =>
    Effect.gen(function* () {
      const { url } = yield* serve(accept, (stream) => stream.session!.goaway(constants.NGHTTP2_NO_ERROR, 1))
      const session = yield* sessionFor(url)
      const post = () => once(session.request({ ":method": "POST" }).end("order"), "response")
      yield* attempt(post)
      const above = yield* Effect.flip(attempt(post))
      const after = yield* Effect.flip(attempt(post))
      expect(after).toMatchObject({ code: "ERR_HTTP2_GOAWAY_SESSION" })
      expect([above, after].map(Classifier.unapplied)).toEqual([true, true])
    })
  )

  it.live("leaves an accepted stream only transient, whatever its code", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(viaNode((yield* serve(endSession)).url))
      expect([Classifier.transient(error), Classifier.unapplied(error)]).toEqual([true, false])
    })
  )
})
