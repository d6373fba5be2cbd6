import { NodeHttpClient } from "@effect/platform-node"
import { describe, it } from "@effect/vitest"
import { HttpRetry } from "@reprise/core/http"
import { Arbitrary, Context, Effect, Exit, Layer, Ref, type Scope, Stream } from "effect"
import { type Cookies, FetchHttpClient, HttpBody, HttpClient, HttpClientRequest, HttpClientResponse } from "effect/http"
import { oneOf } from "../../packages/core/test/support/arbitrary.ts"
import { compareAll, listOf } from "../../packages/core/test/differential/compare.ts"
import { type Guard, plans, withEach } from "../../packages/core/test/differential/policies.ts"
import {
  httpPolicyOf,
  isSafe,
  metRuntimeFault,
  openSite,
  type Script,
  scripts,
  type Site,
  steady
} from "../../packages/core/test/differential/site.ts"

type Client = HttpClient.HttpClient.With<unknown, Scope.Scope>
type Sending = ReturnType<Client["execute"]>
type Request = HttpClientRequest.HttpClientRequest

/** What the middleware of one call shares. */
interface Tools {
  readonly note: (line: string) => void
  readonly nonce: () => string
  readonly key: () => string
  readonly cookies: Ref.Ref<ReadonlyArray<Cookies.Cookie>>
}

const Tenant = Context.Reference("test/Tenant", { defaultValue: () => "nobody" })

/** Adds to one header, which so shows the order in which the middleware ran. */
const mark = (request: Request, text: string) =>
  HttpClientRequest.setHeader(request, "x-trail", `${request.headers["x-trail"] ?? ""}/${text}`)

const describeError = (error: unknown): string =>
  error instanceof Error && error.cause ? `${String(error)}, from ${describeError(error.cause)}` : String(error)

const middleware = {
  mapRequest: (client) => HttpClient.mapRequest(client, (request) => mark(request, "map")),
  mapRequestInput: (client) => HttpClient.mapRequestInput(client, (request) => mark(request, "input")),
  query: (client) => HttpClient.mapRequest(client, HttpClientRequest.appendUrlParam("page", "a b")),
  nonce: (client, { nonce }) =>
    HttpClient.mapRequestEffect(client, (request) => Effect.sync(() => mark(request, nonce()))),
  nonceOnInput: (client, { nonce }) =>
    HttpClient.mapRequestInputEffect(client, (request) => Effect.sync(() => mark(request, nonce()))),
  key: (client, { key }) =>
    HttpClient.mapRequestEffect(client, (request) =>
      Effect.sync(() => HttpClientRequest.setHeader(request, "idempotency-key", key()))
    ),
  readService: (client) =>
    HttpClient.mapRequestEffect(client, (request) => Tenant.useSync((tenant) => mark(request, tenant))),
  provideService: (client) => HttpClient.transformResponse(client, Effect.provideService(Tenant, "acme")),
  refuseDelete: (client) =>
    HttpClient.tapRequest(client, ({ method }) => (method === "DELETE" ? Effect.fail("refused") : Effect.void)),
  tapRequest: (client, { note }) =>
    HttpClient.tapRequest(client, ({ method }) => Effect.sync(() => note(`tapRequest ${method}`))),
  tap: (client, { note }) => HttpClient.tap(client, ({ status }) => Effect.sync(() => note(`tap ${status}`))),
  tapError: (client, { note }) =>
    HttpClient.tapError(client, (error) => Effect.sync(() => note(`tapError ${describeError(error)}`))),
  transform: (client, { note }) =>
    HttpClient.transform(client, (send, { method }) =>
      Effect.onExit(send, (exit) => Effect.sync(() => note(`transform ${method} ${exit._tag}`)))
    ),
  catch: (client) =>
    HttpClient.catch(client, (error): Sending =>
      Effect.succeed(HttpClientResponse.fromWeb(HttpClientRequest.get("/fallback"), new Response(describeError(error))))
    ),
  filterStatusOk: (client) => HttpClient.filterStatusOk(client),
  followRedirects: (client) => HttpClient.followRedirects(client),
  withCookiesRef: (client, { cookies }) => HttpClient.withCookiesRef(client, cookies),
  withScope: (client) => HttpClient.withScope(client)
} satisfies Record<string, (client: Client, tools: Tools) => Client>
type Name = keyof typeof middleware
const names = Object.keys(middleware) as Array<Name>

const bodies = {
  empty: () => HttpBody.empty,
  text: () => HttpBody.text("héllo"),
  json: () => HttpBody.jsonUnsafe({ a: 1 }),
  bytes: () => HttpBody.uint8Array(new TextEncoder().encode("bytes")),
  form: () => HttpBody.formDataRecord({ field: "value" }),
  stream: () => HttpBody.stream(Stream.encodeText(Stream.make("a ", "stream")))
}

const guards: Array<Guard> = ["attemptTimeout", "deadline", "budget", "hedge"]

const casesOf = (failures: Arbitrary.Arbitrary<number>) =>
  Arbitrary.all({
    beneath: listOf(oneOf(...names), 0, 5),
    above: listOf(oneOf(...names), 0, 5),
    method: oneOf("GET", "PUT", "POST", "POST", "DELETE", "DELETE", "HEAD"),
    body: oneOf("empty", "text", "json", "bytes", "form", "stream"),
    isKeyed: oneOf(false, false, true),
    // `retryTransient` counts errors and responses apart, so a script has only one of the two.
    script: Arbitrary.map(Arbitrary.all([scripts, failures]), ([script, count]): Script => ({
      ...script,
      failures: count,
      failsAt: "/start"
    })),
    plan: plans({ guards, waits: [0], monitors: ["default", "callback"] })
  })
type Case = ReturnType<typeof casesOf> extends Arbitrary.Arbitrary<infer A> ? A : never

const bodyOf = ({ body, method }: Case) => (method === "GET" || method === "HEAD" ? "empty" : body)

const observe = (site: Site, base: Client, test: Case, retrying: (client: Client) => Client, keys: "new" | "same") =>
  Effect.gen(function* () {
    const visit = site.play(test.script)
    const lines: Array<string> = []
    visit.onRequest = () => void lines.push(visit.requests.at(-1)!.line)
    let [nonces, keysMade] = [0, 0]
    const tools: Tools = {
      note: (line) => void lines.push(line),
      nonce: () => `nonce ${++nonces}`,
      // One call runs each `key` of the stack once, and the outermost has the last word.
      key: () => {
        const round = Math.floor(keysMade++ / [...test.beneath, ...test.above].filter((name) => name === "key").length)
        return `key ${keys === "new" ? round : 0}`
      },
      cookies: yield* Ref.make<ReadonlyArray<Cookies.Cookie>>([])
    }
    const stack = (client: Client, layers: ReadonlyArray<Name>) =>
      layers.reduce((inner, name): Client => middleware[name](inner, tools), client)

    const headers = test.isKeyed ? { "idempotency-key": "the caller's" } : {}
    const request = HttpClientRequest.make(test.method)(visit.url, { headers, body: bodies[bodyOf(test)]() })
    const exit = yield* stack(retrying(stack(base, test.beneath)), test.above)
      .execute(request)
      .pipe(
        Effect.flatMap((response) =>
          Effect.map(response.text, (text) =>
            JSON.stringify([response.status, response.url, response.headers, response.request.method, text])
          )
        ),
        Effect.catch((error) => Effect.succeed(`fails with ${describeError(error)}`)),
        Effect.scoped,
        Effect.exit
      )
    lines.push(Exit.isSuccess(exit) ? exit.value : String(exit.cause))
    return { lines: lines.map(steady), visit }
  })

const linesOf = (actual: { lines: Array<string> }, expected: { lines: Array<string> }) => ({
  actual: metRuntimeFault(expected.lines) ? expected.lines : actual.lines,
  expected: expected.lines
})

const positions = (test: Case, isSo: boolean) =>
  Object.fromEntries(
    names.flatMap((name) => [
      [`${name} beneath`, isSo && test.beneath.includes(name)],
      [`${name} above`, isSo && test.above.includes(name)]
    ])
  )

describe.each([
  { name: "fetch", layer: FetchHttpClient.layer },
  { name: "undici", layer: NodeHttpClient.layerUndici },
  { name: "node:http", layer: NodeHttpClient.layerNodeHttp }
])("on $name", ({ layer }) => {
  const open = Effect.gen(function* () {
    const site = yield* openSite
    const built = Context.get(yield* Layer.build(layer), HttpClient.HttpClient)
    // Only widens the client's type.
    const base = HttpClient.transformResponse(built, (send): Sending => send)
    return {
      bare: (test: Case, retrying: (client: Client) => Client) => observe(site, base, test, retrying, "same"),
      wrapped: (test: Case) => {
        // `followRedirects` makes its next hop from what the middleware last made, which is out of a retry's reach.
        const hopsAbove = test.above.includes("followRedirects") && test.script.redirect !== undefined
        return observe(
          site,
          base,
          test,
          (client) => HttpRetry.client(client, httpPolicyOf(test.plan)),
          hopsAbove ? "same" : "new"
        )
      }
    }
  })

  it.live("with no retry, the server, the middleware and the caller see what they see with the bare client", () =>
    Effect.flatMap(open, ({ bare, wrapped }) =>
      compareAll(casesOf(oneOf(0)), (test) =>
        Effect.gen(function* () {
          const expected = yield* bare(test, (client) => client)
          const actual = yield* wrapped(test)
          const { length } = expected.visit.requests
          const reached = { ...positions(test, length > 0), "a redirect": length > 1, "a refusal": length === 0 }
          return { ...linesOf(actual, expected), reached }
        })
      )
    )
  )

  it.live("a repeat is that of retryTransient, but keeps its Idempotency-Key, and is only made if it is safe", () =>
    Effect.flatMap(open, ({ bare, wrapped }) =>
      compareAll(casesOf(oneOf(1, 2, 4)), (test) =>
        Effect.gen(function* () {
          const isKeyed = test.isKeyed || [...test.beneath, ...test.above].includes("key")
          const mayRepeat = isSafe({ method: test.method, isKeyed }) && bodyOf(test) !== "stream"
          const times = mayRepeat ? test.plan.attempts - 1 : 0
          const expected = yield* bare(test, (client) => HttpClient.retryTransient(client, { times }))
          const actual = yield* wrapped(test)
          const isRetried = expected.visit.requests.length > 1
          const reached = { ...positions(test, isRetried), ...withEach(guards, test.plan, isRetried) }
          return { ...linesOf(actual, expected), reached }
        })
      )
    )
  )
})
