// HttpRetry against the runtime's own fetch. Every error here is one that the runtime made.
import { Backoff, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Stream } from "effect"
import { FetchHttpClient, HttpClient, HttpClientRequest } from "effect/http"
import { equal, isEqual, rejection, script, sleep, test } from "./harness.js"
import { dead, untrusted } from "./place.js"
import { supports } from "./supports.js"

const options = { attempts: 3, backoff: Backoff.constant(1) }
const retrying = HttpRetry.fetch(options)
const guarded = HttpRetry.fetch(Policy.make(options).pipe(Policy.attemptTimeout("1 hour")))
const MiB = 2 ** 20

const post = { method: "POST", body: "order" }
const put = (body) => ({ method: "PUT", headers: { "x-mine": "1" }, body, duplex: "half" })
const bytes = (text) => new TextEncoder().encode(text)

const streamOf = (...chunks) =>
  new ReadableStream({
    pull: (controller) => (chunks.length > 0 ? controller.enqueue(bytes(chunks.shift())) : controller.close())
  })

const formData = () => {
  const form = new FormData()
  form.append("name", "value")
  form.append("file", new Blob(["content"]), "file.txt")
  return form
}

/** What the caller gets from `send`, and what the server sees, when the server answers with these steps. */
const exchange = async (send, argumentsFor, ...steps) => {
  const { path, seen, url } = script(...steps)
  const describe = async (response) => ({
    status: response.status,
    type: response.type,
    redirected: response.redirected,
    url: response.url.replace(path, ""),
    step: response.headers.get("x-step"),
    text: await response.text()
  })
  const result = await send(...argumentsFor(url, path)).then(describe, (error) => ({ rejected: error.name }))
  return { result, seen: await seen() }
}

/** Asserts that the retrying fetch does just what the bare one does, and gives what that is. */
const sameAsBare = async (argumentsFor, ...steps) => {
  const bare = await exchange(fetch, argumentsFor, ...steps)
  equal(await exchange(retrying, argumentsFor, ...steps), bare)
  return bare
}

/** Asserts that a 307 is followed. Where the bare fetch gets that wrong, it is enough to do no worse. */
const follows = async (argumentsFor, bareFollows) => {
  const { result, seen } = await exchange(fetch, argumentsFor, 200)
  const right = { result: { ...result, redirected: true }, seen: [...seen, ...seen] }
  const bare = await exchange(fetch, argumentsFor, 307, 200)
  equal(isEqual(bare, right), bareFollows)
  const wrapped = await exchange(retrying, argumentsFor, 307, 200)
  if (!isEqual(wrapped, right)) equal(wrapped, bare)
}

/** Asserts that after `failure` the same request is sent again, and that the caller cannot tell. */
const repeats = async (argumentsFor, failure, send = retrying) => {
  const { result, seen } = await exchange(fetch, argumentsFor, 200)
  equal(result.status, 200)
  equal(await exchange(send, argumentsFor, failure, 200), { result, seen: [...seen, ...seen] })
}

// The request

class Getters {
  get method() {
    return "PUT"
  }
  get body() {
    return "text"
  }
}

const forms = {
  "a string": (url) => [url],
  "a URL": (url) => [new URL(url)],
  "an object with toString": (url) => [{ toString: () => url }],
  "a Request": (url) => [new Request(url)],
  "a HEAD": (url) => [url, { method: "head" }],
  "null options": (url) => [url, null],
  "inherited options": (url) => [url, Object.create(put("text"))],
  "options that are getters": (url) => [url, new Getters()],
  Headers: (url) => [url, { headers: new Headers({ "x-mine": "1" }) }],
  "headers as pairs": (url) => [url, { headers: ["1", "2"].map((value) => ["x-mine", value]) }],
  "a Request with other headers": (url) => [new Request(url, put("text")), { headers: { "x-other": "2" } }],
  "a Request with another body": (url) => [new Request(url, put("text")), { body: "other" }],
  "a Request with no referrer": (url) => [new Request(url, { ...put("text"), referrerPolicy: "no-referrer" })],
  "a Request as the options": (url) => [url, new Request(url, { method: "DELETE", headers: { "x-mine": "1" } })]
}

const bodies = {
  text: () => "tëxt",
  "empty text": () => "",
  "an ArrayBuffer": () => bytes("buffer").buffer,
  "part of a buffer": () => bytes("a part of it").subarray(2, 6),
  "a Blob": () => new Blob(["blob"], { type: "text/x-mine" }),
  URLSearchParams: () => new URLSearchParams({ name: "a value" }),
  FormData: formData
}
for (const [name, body] of Object.entries(bodies)) {
  forms[`${name} in the options`] = (url) => [url, put(body())]
  forms[`${name} in a Request`] = (url) => [new Request(url, put(body()))]
}

const bareFollows = (name) => {
  if (/buffer/i.test(name)) return supports.redirectsBuffers
  return name.startsWith("FormData") ? supports.redirectsForms : true
}

for (const [name, form] of Object.entries(forms)) {
  test(`${name}: is sent as fetch sends it`, () => sameAsBare(form, 200))
  test(`${name}: follows a 307`, () => follows(form, bareFollows(name)))
  test(`${name}: is sent again after a 503`, () => repeats(form, 503))
  test(`${name}: is sent again under a policy that can abort it`, () => repeats(form, 503, guarded))
}

const streamed = {
  "a stream in the options": (url) => [url, put(streamOf("one", "two"))],
  "a stream in a Request": (url) => [new Request(url, put(streamOf("one", "two")))],
  "a Request with a body as the options": (url) => [url, new Request(url, post)]
}
for (const [name, form] of Object.entries(streamed)) {
  test(`${name}: is sent as fetch sends it, or fails as it does`, async () => {
    const { result } = await sameAsBare(form, 200)
    equal(result.status ?? result.rejected, supports.streamUploads ? 200 : "TypeError")
  })
}

test("a stream in the options is sent once", () => sameAsBare(streamed["a stream in the options"], 503, 200))

test("a small stream in a Request is sent once, where it can be told from other bodies", async () => {
  const form = streamed["a stream in a Request"]
  if (supports.tellsStreams) return sameAsBare(form, 503, 200)
  const { result, seen } = await exchange(retrying, form, 503, 200)
  equal([result.status, seen.map(({ body }) => body)], [200, ["onetwo", "onetwo"]])
})

test("a large stream in a Request is sent once, and whole", () =>
  sameAsBare((url) => [new Request(url, put(streamOf("x".repeat(MiB), "y".repeat(MiB), "z")))], 503, 200))

test("a Request of 1 MiB is sent again", () => repeats((url) => [new Request(url, put("x".repeat(MiB)))], 503))

test("a larger Request is sent again only where it can be told from a stream", () => {
  const form = (url) => [new Request(url, put("x".repeat(MiB + 1)))]
  return supports.tellsStreams ? repeats(form, 503) : sameAsBare(form, 503, 200)
})

test("a Request is used up, as by fetch", async () => {
  const usedBy = async (send) => {
    const request = new Request(script(200).url, put("text"))
    await (await send(request)).text()
    return request.bodyUsed
  }
  equal(await usedBy(retrying), await usedBy(fetch))
})

test("a GET with a body is rejected, as by fetch", async () => {
  equal((await sameAsBare((url) => [url, { body: "text" }], 200)).seen, [])
})

test("a manual redirect is given to the caller", () => sameAsBare((url) => [url, { redirect: "manual" }], 302, 200))

test("a POST to a relative URL is retried after a 429, where fetch takes one", async () => {
  const form = (_, path) => [path, post]
  if (supports.relativeUrls) return repeats(form, 429)
  equal((await sameAsBare(form, 429, 200)).result, { rejected: "TypeError" })
})

test("it can replace the global fetch, also beneath another wrapper", async () => {
  const bare = globalThis.fetch
  const installed = HttpRetry.fetch(options)
  try {
    for (const replacement of [installed, (...args) => installed(...args)]) {
      globalThis.fetch = replacement
      const { result, seen } = await exchange(fetch, forms["a string"], 503)
      equal([result.status, seen.length], [503, 3])
    }
  } finally {
    globalThis.fetch = bare
  }
})

test("it takes the runtime's fetch as an option", async () => {
  const { result } = await exchange(HttpRetry.fetch(options, { fetch }), forms["a string"], 503, 200)
  equal(result.status, 200)
})

// Signals

const signalled = {
  "the options": (url, signal) => [url, { signal }],
  "a Request": (url, signal) => [new Request(url, { signal })]
}
for (const [name, form] of Object.entries(signalled)) {
  test(`a signal in ${name} that has aborted sends nothing`, async () => {
    const aborted = await sameAsBare((url) => form(url, AbortSignal.abort()), 200)
    equal(aborted, { result: { rejected: "AbortError" }, seen: [] })
  })

  test(`a signal in ${name} ends the wait for the headers`, async () => {
    const timedOut = (send) => rejection(send(...form(script("silence").url, AbortSignal.timeout(50))))
    equal((await timedOut(retrying)).name, (await timedOut(fetch)).name)
  })
}

test("a timeout still ends a stalled body after a garbage collection", async () => {
  const stalled = async (send) => {
    const response = await send(script("stalled-body").url, { signal: AbortSignal.timeout(1000) })
    const reading = rejection(response.text())
    await sleep(10)
    globalThis.gc()
    return (await reading).name
  }
  const [bare, ...wrapped] = await Promise.all([fetch, retrying, guarded].map(stalled))
  equal(wrapped, [bare, bare])
})

test("an attempt that times out is retried", async () => {
  const timed = HttpRetry.fetch(Policy.make(options).pipe(Policy.attemptTimeout(500)))
  equal((await exchange(timed, forms["a string"], "silence", 200)).result.status, 200)
})

// The client

const withClient = (use) =>
  Effect.runPromise(Effect.flatMap(HttpClient.HttpClient, use).pipe(Effect.provide(FetchHttpClient.layer)))

const clientExchange = async (wrap, withBody, ...steps) => {
  const { seen, url } = script(...steps)
  const request = withBody(HttpClientRequest.put(url, { headers: { "x-mine": "1" } }))
  const read = (response) => Effect.map(response.text, (text) => [response.status, text])
  const result = await withClient((client) => Effect.flatMap(wrap(client).execute(request), read))
  return { result, seen: await seen() }
}

const clientBodies = {
  "no body": (request) => request,
  JSON: HttpClientRequest.bodyJsonUnsafe({ id: 1 }),
  bytes: HttpClientRequest.bodyUint8Array(bytes("bytes")),
  FormData: HttpClientRequest.bodyFormData(formData())
}
for (const [name, withBody] of Object.entries(clientBodies)) {
  test(`the client sends ${name} as the bare client does, and again after a 503`, async () => {
    const { result, seen } = await clientExchange((client) => client, withBody, 200)
    equal(await clientExchange(HttpRetry.client(options), withBody, 503, 200), { result, seen: [...seen, ...seen] })
  })
}

test("the client sends a stream once", async () => {
  const sent = clientExchange(HttpRetry.client(options), HttpClientRequest.bodyStream(Stream.make(bytes("one"))), 503)
  if (!supports.streamUploads) return equal((await rejection(sent))._tag, "HttpClientError")
  const { result, seen } = await sent
  equal([result[0], seen.map(({ body }) => body)], [503, ["one"]])
})

// readBody and timeoutHeader

const readBody = { readBody: true }
const reading = HttpRetry.fetch(options, readBody)

for (const steps of [[200], [204], [304], [404], [307, 200], ["gzip"]]) {
  test(`readBody: after ${steps.join(" and ")}, the response and its clones are those of fetch`, async () => {
    const cloning = async (...args) => (await reading(...args)).clone().clone()
    for (const form of [forms["a string"], forms["a HEAD"]]) {
      const bare = await exchange(fetch, form, ...steps)
      equal([await exchange(reading, form, ...steps), await exchange(cloning, form, ...steps)], [bare, bare])
    }
  })
}

test("readBody: a GET whose body breaks is sent again", () => repeats(forms["a string"], "broken-200", reading))

test("readBody: a POST whose 429 breaks is sent again", () => repeats((url) => [url, post], "broken-429", reading))

test("readBody: a POST whose body breaks is sent once", async () => {
  const { seen, url } = script("broken-200", 200)
  await rejection(reading(url, post))
  equal((await seen()).length, 1)
})

test("readBody: a body that stalls times out, and is retried", async () => {
  const timed = HttpRetry.fetch(Policy.make(options).pipe(Policy.attemptTimeout(500)), readBody)
  equal((await exchange(timed, forms["a string"], "stalled-body", 200)).result.text, "answered 200")
})

test("readBody: the body can be streamed after the caller's signal aborts", async () => {
  const controller = new AbortController()
  const { body } = await reading(script(200).url, { signal: controller.signal })
  controller.abort()
  equal(await new Response(body).text(), "answered 200")
})

test("readBody: the client sends a request again when its body breaks", async () => {
  const wrap = HttpRetry.client(options, readBody)
  const { result, seen } = await clientExchange(wrap, clientBodies.JSON, "broken-200", 200)
  equal([result, seen.length], [[200, "answered 200"], 2])
})

test("timeoutHeader: the header is all that is added to a request", async () => {
  const telling = HttpRetry.fetch(Policy.make(options).pipe(Policy.attemptTimeout("1 minute")), { timeoutHeader: true })
  for (const name of ["a string", "Headers", "headers as pairs", "text in the options", "text in a Request"]) {
    const told = await exchange(telling, forms[name], 200)
    const { headers } = told.seen[0]
    equal(/^\d{5}$/.test(headers["x-timeout-ms"]), true)
    delete headers["x-timeout-ms"]
    equal(told, await exchange(fetch, forms[name], 200))
  }
})

// The network, by fetch and by the client

const hopeless = {
  "an unknown scheme": () => dead.replace("http", "gopher"),
  "a bad certificate": () => untrusted,
  "a redirect loop": () => script(302).url
}

const senders = {
  fetch: (policy, method, url) => HttpRetry.fetch(policy)(url, { method }),
  "fetch of a Request": (policy, method, url) =>
    HttpRetry.fetch(policy)(new Request(url, method === "POST" ? post : { method })),
  "the client": (policy, method, url) =>
    withClient((client) => HttpRetry.client(policy)(client).execute(HttpClientRequest.make(method)(url)))
}
for (const [name, send] of Object.entries(senders)) {
  /** How many attempts a request makes before it fails. */
  const attemptsOf = async (method, url) => {
    const events = []
    await rejection(send({ ...options, monitor: (event) => void events.push(event._tag) }, method, url))
    return 1 + events.filter((tag) => tag === "Retrying").length
  }

  test(`${name}: a GET that is refused or reset is retried`, async () => {
    equal([await attemptsOf("GET", dead), await attemptsOf("GET", script("reset").url)], [3, 3])
  })

  test(`${name}: a refused POST is retried, where the error shows that it was`, async () => {
    equal(await attemptsOf("POST", dead), supports.tellsRefused ? 3 : 1)
  })

  for (const step of ["reset", "303-to-dead"]) {
    test(`${name}: a POST that meets a ${step} is sent once`, async () => {
      const { seen, url } = script(step)
      equal([await attemptsOf("POST", url), (await seen()).length], [1, 1])
    })
  }

  test(`${name}: a POST whose 303 leads to a 429 is sent once`, async () => {
    const { seen, url } = script(303, 429)
    const { status } = await send(options, "POST", url)
    equal([status, (await seen()).map(({ method }) => method)], [429, ["POST", "GET"]])
  })

  for (const [what, url] of Object.entries(hopeless)) {
    test(`${name}: ${what} is not retried, where the error shows it`, async () => {
      equal(await attemptsOf("GET", url()), supports.tellsHopeless ? 1 : 3)
    })
  }
}
