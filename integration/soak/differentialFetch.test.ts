import { expect, it } from "@effect/vitest"
import { Backoff, type Event, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Arbitrary, Effect, Latch } from "effect"
import { oneOf } from "../../packages/core/test/support/arbitrary.ts"
import { serve, status } from "../../packages/core/test/support/server.ts"
import { compareAll } from "../../packages/core/test/differential/compare.ts"
import {
  build,
  type Form,
  forms,
  oddities,
  reuse,
  sendsStream
} from "../../packages/core/test/differential/fetchArguments.ts"
import { type Guard, type Plan, plans, withEach } from "../../packages/core/test/differential/policies.ts"
import {
  httpPolicyOf,
  isSafe,
  metRuntimeFault,
  openSite,
  type Script,
  scripts,
  type Site,
  steady,
  type Visit
} from "../../packages/core/test/differential/site.ts"

const guards: Array<Guard> = ["attemptTimeout", "deadline", "budget", "hedge"]

interface Case {
  readonly form: Form
  readonly script: Script
  readonly plan: Plan
  readonly abort: "never" | "before the call" | "after the call" | "at the server" | "in the body"
  readonly reuses: boolean
}

/** Makes one call with new arguments. */
type Call = (send: typeof fetch) => Promise<Response>

const reason = new Error("the caller's reason")

const describeError = (error: unknown): string => {
  if (error === reason) return "the very reason"
  if (!(error instanceof Error)) return String(error)
  const cause = error.cause === undefined ? "" : `, from ${describeError(error.cause)}`
  return `${error.constructor.name} ${error.name}: ${error.message}${cause}`
}

const describeResult = async (result: Promise<Response>, beforeReading = () => {}) => {
  try {
    const response = await result
    const { bodyUsed, headers, redirected, status, statusText, type, url } = response
    beforeReading()
    const body = await response.text().catch(describeError)
    const shown = { status, statusText, type, url, redirected, bodyUsed, headers: [...headers], body }
    return steady(`resolves with ${JSON.stringify(shown)}`)
  } catch (error) {
    return steady(`rejects with ${describeError(error)}`)
  }
}

const observe = async (site: Site, test: Case, run: (call: Call, visit: Visit) => Promise<Response>) => {
  const visit = site.play(test.script)
  const controller = new AbortController()
  const abortIf = (now: Case["abort"]) => {
    if (test.abort === now) controller.abort(reason)
  }
  const reading = Latch.makeUnsafe()
  if (test.abort === "in the body") visit.beforeEnd = Effect.runPromise(reading.await)
  visit.onRequest = () => abortIf("at the server")

  let args: Array<unknown> = []
  const call: Call = (send) => {
    const { pair, parts } = build(test.form, visit.url, controller.signal)
    args = pair
    abortIf("before the call")
    const result = Reflect.apply(send, undefined, pair)
    abortIf("after the call")
    // Node's `fetch` reads a form afresh after a redirect, so there it sends a change that came too late.
    if (test.reuses) parts.filter((part) => !(test.script.redirect && part instanceof FormData)).forEach(reuse)
    return result
  }
  const result = await describeResult(run(call, visit), () => {
    abortIf("in the body")
    reading.openUnsafe()
  })
  reading.openUnsafe()
  const used = args[0] instanceof Request ? [`the Request's bodyUsed is ${args[0].bodyUsed}`] : []
  return { visit, result, lines: [...visit.requests.map(({ line }) => line), result, ...used] }
}

/** Calls the bare `fetch` again by hand, where the rules allow it. */
const byHand = (test: Case, onRepeat: () => void) => async (call: Call, visit: Visit) => {
  for (let attempt = 1; ; attempt++) {
    const failedBefore = visit.failed
    const result = call(fetch)
    const isAborted = await result.then(
      () => false,
      (error) => error === reason
    )
    const mayRepeat = visit.failed > failedBefore && isSafe(visit.requests[0]!) && !sendsStream(test.form)
    if (isAborted || !mayRepeat || attempt === test.plan.attempts) return result
    onRepeat()
  }
}

const compare = async (site: Site, test: Case, options: HttpRetry.Options = {}) => {
  let isRetried = false
  const bare = await observe(
    site,
    test,
    byHand(test, () => (isRetried = true))
  )
  const wrapped = await observe(site, test, (call) => call(HttpRetry.fetch(httpPolicyOf(test.plan), options)))
  const [first, second] = bare.visit.requests
  const isRequest = bare.lines.at(-1) !== bare.result
  return {
    actual: metRuntimeFault(bare.lines) ? bare.lines : wrapped.lines,
    expected: bare.lines,
    isRetried,
    reached: {
      "a Request whose body is sent": isRequest && first?.hasBody === true,
      "a Request as the options": test.form.init === "request" && first !== undefined,
      "a body that follows a redirect": second?.hasBody === true && second.line.includes("/end"),
      "a stream that is sent": sendsStream(test.form) && first !== undefined,
      "a rejection": bare.result.startsWith("rejects")
    }
  }
}

const casesOf = (script: Arbitrary.Arbitrary<Script>, abort: Arbitrary.Arbitrary<Case["abort"]>) =>
  Arbitrary.all({
    form: forms,
    script,
    abort,
    reuses: oneOf(false, true),
    plan: plans({ guards, waits: [0], monitors: ["default", "callback"] })
  })

it.live("with no retry, the server and the caller see what they see with the bare fetch", () =>
  Effect.gen(function* () {
    const site = yield* openSite
    const healthy = Arbitrary.map(scripts, (script) => ({ ...script, failures: 0 }))
    yield* compareAll(casesOf(healthy, oneOf("never")), (test) => Effect.promise(() => compare(site, test)))
  })
)

it.live("each repeat is the request that calling fetch again would send", () =>
  Effect.gen(function* () {
    const site = yield* openSite
    const failing = Arbitrary.map(scripts, (script) => ({ ...script, failures: script.failures || 1 }))
    yield* compareAll(casesOf(failing, oneOf("never")), (test) =>
      Effect.promise(async () => {
        const { isRetried, ...comparison } = await compare(site, test)
        const reached = {
          ...withEach(guards, test.plan, isRetried),
          "a repeat of a Request's body": isRetried && comparison.reached["a Request whose body is sent"],
          "a repeat after the arguments were reused": isRetried && test.reuses
        }
        return { ...comparison, reached }
      })
    )
  })
)

it.live("with readBody, the server and the caller still see what they see with the bare fetch", () =>
  Effect.gen(function* () {
    const site = yield* openSite
    yield* compareAll(casesOf(scripts, oneOf("never")), (test) =>
      Effect.promise(async () => {
        const { actual, expected, isRetried } = await compare(site, test, { readBody: true })
        const shows = (words: string) => expected.some((line) => line.includes(words))
        const reached = {
          ...withEach(guards, test.plan, isRetried),
          "a redirected response": shows('"redirected":true'),
          "a response with no body": shows('"status":204')
        }
        return { actual, expected, reached }
      })
    )
  })
)

it.live("a signal aborts what it aborts with the bare fetch, at any point, and with the same reason", () =>
  Effect.gen(function* () {
    const site = yield* openSite
    const points = ["before the call", "after the call", "at the server", "in the body"] as const
    // Only a body that is still on its way is sure to meet the abort.
    const withBody = Arbitrary.map(scripts, (script) => ({ ...script, failures: 0, status: 200 }))
    yield* compareAll(casesOf(withBody, oneOf(...points)), (test) =>
      Effect.promise(async () => {
        const { actual, expected } = await compare(site, test)
        const isAborted = expected.some((line) => /the very reason|AbortError/.test(line))
        const reached = Object.fromEntries(points.map((point) => [point, isAborted && test.abort === point]))
        return { actual, expected, reached: { ...reached, "a signal that is overridden or absent": !isAborted } }
      })
    )
  })
)

it.live("a buffer that is answered 307 is sent there once, even if the runtime cannot follow", () =>
  Effect.gen(function* () {
    const server = yield* serve(status(307, { location: "/end" }), status(200))
    const retrying = HttpRetry.fetch({ backoff: Backoff.constant(0) })
    yield* Effect.promise(() =>
      describeResult(retrying(`${server.url}/start`, { method: "PUT", body: new Uint8Array(1) }))
    )
    expect(server.requests.filter(({ url }) => url === "/start")).toHaveLength(1)
  })
)

it.live.each(Object.keys(oddities))("ends as the bare fetch does, with no retry, given %s", (name) =>
  Effect.gen(function* () {
    const site = yield* openSite
    const script = {
      failures: 0,
      failure: "503",
      failsAt: "/start",
      redirect: undefined,
      redirectsTo: "here",
      status: 200
    } as const
    const observeWith = (send: typeof fetch) =>
      Effect.promise(async () => {
        const { requests, url } = site.play(script)
        return { result: await describeResult(Reflect.apply(send, undefined, oddities[name]!(url))), requests }
      })

    const expected = yield* observeWith(fetch)
    for (const guarded of [[], guards]) {
      const events: Array<string> = []
      const policy = httpPolicyOf({ attempts: 3, wait: 0, guards: guarded, monitor: "default" })
      const monitor = (event: Event.Event) => void events.push(event._tag)
      expect(yield* observeWith(HttpRetry.fetch(Policy.extend(policy, { monitor })))).toEqual(expected)
      expect(events).not.toContain("Retrying")
    }
  })
)
