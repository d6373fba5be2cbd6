// The forms that the two arguments of `fetch` can take.
import { Readable } from "node:stream"
import { Arbitrary } from "effect"
import { oneOf } from "../support/arbitrary.ts"

const keyOf = <T extends object>(table: T) => oneOf(...(Object.keys(table) as Array<keyof T & string>))
const bytes = (text: string) => new TextEncoder().encode(text)

const streams = {
  webStream: () => new Blob(["web stream"]).stream(),
  nodeStream: () => Readable.from([bytes("node "), bytes("stream")]),
  asyncGenerator: async function* () {
    yield bytes("generated")
  }
}

const bodies = {
  none: () => undefined,
  null: () => null,
  text: () => "héllo",
  empty: () => "",
  zero: () => 0,
  object: () => ({ toString: () => "an object" }),
  arrayBuffer: () => bytes("array buffer").buffer,
  view: () => bytes("--a view--").subarray(2, 8),
  wideView: () => new Uint16Array(bytes("wide").buffer),
  dataView: () => new DataView(bytes("--data--").buffer, 2, 4),
  buffer: () => Buffer.from("pooled"),
  blob: () => new Blob(["a,b"], { type: "text/csv" }),
  file: () => new File(["file"], "a.txt"),
  params: () => new URLSearchParams({ q: "a b&c" }),
  form: () => {
    const form = new FormData()
    form.append("field", "one\ntwo")
    form.append("field", new File(["file"], "a.txt", { type: "text/plain" }))
    return form
  },
  ...streams
}

const headers = {
  none: () => undefined,
  empty: () => ({}),
  record: () => ({ "X-Name": " padded ", Authorization: "Bearer made-up", "X-Number": 1 }),
  typed: () => ({ "Content-Type": "application/json" }),
  pairs: () => [
    ["x-twice", "1"],
    ["X-Twice", "2"]
  ],
  map: () => new Map([["x-name", "map"]]),
  iterator: () => new Map([["x-name", "iterator"]]).entries(),
  headers: () => new Headers({ "x-name": "headers", cookie: "a=b" }),
  keyInRecord: () => ({ "Idempotency-Key": "key" }),
  keyInHeaders: () => new Headers({ "idempotency-key": "key" })
}

const others = {
  none: {},
  referrer: { referrer: "http://127.0.0.1/from", referrerPolicy: "unsafe-url" },
  cache: { cache: "no-store" },
  mode: { mode: "same-origin", credentials: "omit" },
  keepalive: { keepalive: true },
  unknown: { madeUp: true }
}

const options = Arbitrary.all({
  method: oneOf(undefined, "PUT", "PUT", "put", "POST", "POST", "PATCH", "DELETE", "GET", "HEAD", "OPTIONS"),
  headers: keyOf(headers),
  body: keyOf(bodies),
  signal: oneOf("none", "the caller's", "the caller's", "another", "null"),
  redirect: oneOf(undefined, undefined, undefined, "follow", "manual", "error"),
  others: keyOf(others)
})
type Options = typeof options extends Arbitrary.Arbitrary<infer A> ? A : never

const takesBody = ({ method }: Options) => method !== undefined && method !== "GET" && method !== "HEAD"

/** Options that `new Request` accepts, with none that is `undefined`. */
const fieldsOf = (given: Options, signal: AbortSignal): object => {
  const isStream = takesBody(given) && given.body in streams
  const fields = {
    ...others[given.others],
    ...(isStream && { duplex: "half", keepalive: undefined }),
    method: given.method,
    headers: headers[given.headers](),
    body: takesBody(given) ? bodies[given.body]() : undefined,
    signal: { none: undefined, "the caller's": signal, another: new AbortController().signal, null: null }[
      given.signal
    ],
    redirect: given.redirect
  }
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined))
}

const described = (fields: object, describe: (value: unknown) => PropertyDescriptor) =>
  Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, describe(value)]))

class OwnRequest extends Request {}

const inputs = {
  string: (url: string) => url,
  url: (url: string) => new URL(url),
  stringable: (url: string) => ({ toString: () => url }),
  request: (url: string, fields: object) => new Request(url, fields),
  clone: (url: string, fields: object) => new Request(url, fields).clone(),
  subclass: (url: string, fields: object) => new OwnRequest(url, fields)
}

const inits = {
  absent: () => undefined,
  null: () => null,
  empty: () => ({}),
  undefineds: () => ({ method: undefined, headers: undefined, body: undefined, signal: undefined }),
  plain: (fields: object) => fields,
  frozen: (fields: object) => Object.freeze(fields),
  inherited: (fields: object) => Object.create(fields),
  getters: (fields: object) =>
    Object.create(
      {},
      described(fields, (value) => ({ get: () => value, enumerable: true }))
    ),
  classGetters: (fields: object) =>
    Object.create(
      Object.create(
        {},
        described(fields, (value) => ({ get: () => value }))
      )
    ),
  proxy: (fields: object) => new Proxy({}, { get: (_, name) => Reflect.get(fields, name) }),
  request: (fields: object, url: string) => new Request(`${url}/ignored`, fields)
}

type Pair = [input: unknown, init: unknown]

const spent = (url: string, spend: (request: Request) => unknown): Pair => {
  const request = new Request(url, { method: "PUT", body: "spent" })
  spend(request)
  return [request, undefined]
}

/** Arguments that `fetch` refuses, or that reach no server. */
export const oddities: Record<string, (url: string) => Pair> = {
  "no arguments": () => [undefined, undefined],
  "a relative URL": () => ["/start", undefined],
  "a symbol as the URL": () => [Symbol("url"), undefined],
  "an object that only looks like a Request": (url) => [{ url, method: "GET" }, undefined],
  "a URL with credentials": (url) => [url.replace("//", "//user:made-up@"), undefined],
  "an unknown scheme": (url) => [url.replace("http", "made-up"), undefined],
  "a data URL": () => ["data:text/plain,hello", undefined],
  "a number as the options": (url) => [url, 5],
  "a string as the options": (url) => [url, "POST"],
  "a getter that throws": (url) => [url, Object.defineProperty({}, "headers", { get: () => JSON.parse("{") })],
  "a forbidden method": (url) => [url, { method: "TRACE" }],
  "a malformed method": (url) => [url, { method: "G T" }],
  "null as the method": (url) => [url, { method: null }],
  "a GET with a body": (url) => [url, { body: "text" }],
  "a GET over a Request with a body": (url) => [new Request(url, { method: "PUT", body: "text" }), { method: "GET" }],
  "a malformed header name": (url) => [url, { headers: { "a b": "c" } }],
  "a malformed header value": (url) => [url, { headers: { a: "b\nc" } }],
  "half a header": (url) => [url, { headers: [["a"]] }],
  "a string as the headers": (url) => [url, { headers: "a: b" }],
  "null as the headers": (url) => [url, { headers: null }],
  "a header that the runtime refuses": (url) => [url, { headers: { "transfer-encoding": "chunked" } }],
  "a stream with no duplex": (url) => [url, { method: "PUT", body: streams.webStream() }],
  "a Request that was read": (url) => spent(url, (request) => request.text()),
  "a Request that is locked": (url) => spent(url, (request) => request.body!.getReader()),
  "a string as the signal": (url) => [url, { signal: "signal" }],
  "a controller as the signal": (url) => [url, { signal: new AbortController() }],
  "an unknown redirect mode": (url) => [url, { redirect: "sometimes" }],
  "a wrong integrity": (url) => [url, { integrity: "sha256-AAAA" }]
}

export const forms = Arbitrary.all({
  input: keyOf(inputs),
  own: options,
  init: keyOf(inits),
  given: options
})
export type Form = typeof forms extends Arbitrary.Arbitrary<infer A> ? A : never

/** New arguments of a form, and the objects in them that a caller could go on to change. */
export const build = (form: Form, url: string, signal: AbortSignal) => {
  const given = fieldsOf(form.given, signal)
  const input = inputs[form.input](`${url}?q=a b#part`, fieldsOf(form.own, signal))
  const pair: Pair = [input, inits[form.init](given, url)]
  return { pair, parts: [input, ...Object.values(given), given] }
}

/** Changes a part of the arguments, as a caller does who reuses it for the next request. */
export const reuse = (part: unknown) => {
  if (part instanceof URL) part.search = "?reused"
  else if (part instanceof Request) part.headers.set("x-reused", "yes")
  else if (part instanceof Headers || part instanceof URLSearchParams) part.set("x-reused", "yes")
  else if (part instanceof FormData || part instanceof Map) part.set("x-reused", "yes")
  else if (part instanceof ArrayBuffer) new Uint8Array(part).fill(33)
  else if (ArrayBuffer.isView(part)) new Uint8Array(part.buffer, part.byteOffset, part.byteLength).fill(33)
  else if (Array.isArray(part)) part[0][1] = "reused"
  else if (part?.constructor === Object) Reflect.set(part, "method", "REUSED")
}

/** Whether the body that `fetch` takes from a form is a stream. A Request shows any body as one when it is the options. */
export const sendsStream = ({ given, init, input, own }: Form) => {
  const hasBody = (options: Options) => takesBody(options) && options.body !== "none" && options.body !== "null"
  const usesGiven = !["absent", "null", "empty", "undefineds"].includes(init)
  if (usesGiven && hasBody(given)) return init === "request" || given.body in streams
  return ["request", "clone", "subclass"].includes(input) && hasBody(own) && own.body in streams
}
