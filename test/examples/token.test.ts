import { expect, it } from "@effect/vitest"
import { Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Fiber } from "effect"
import { FetchHttpClient } from "effect/http"
import { signIn } from "../../examples/token.ts"
import { type Answer, eventually, hang, serve, status } from "../../packages/core/test/support/server.ts"
import { node } from "../support.ts"

const fresh: Answer = (response) => response.end("fresh")

it("refreshes an expired token, and sends the new one", () => {
  const { status, stdout, output } = node(["examples/token.ts"])
  expect(status, output).toBe(0)
  expect(stdout.trim().split(/ *\n/)).toEqual([
    "GET /profile Bearer expired",
    "POST /token",
    "GET /profile Bearer fresh",
    "a profile"
  ])
})

it.live.each([
  { promise: "refreshes only once", answers: [status(401), fresh, status(401)], fails: 401, calls: 3 },
  { promise: "ends with the failure of the refresh", answers: [status(401), status(403)], fails: 403, calls: 2 },
  { promise: "does not refresh for another failure", answers: [status(404)], fails: 404, calls: 1 }
])("$promise", ({ answers, fails, calls }) =>
  Effect.gen(function* () {
    const { url, requests } = yield* serve(...answers)
    const get = yield* signIn(url, "expired")
    const error = yield* Effect.flip(get("/profile"))
    expect(error.response?.status).toBe(fails)
    expect(requests).toHaveLength(calls)
  }).pipe(Effect.provide(FetchHttpClient.layer))
)

const services = Effect.provide([FetchHttpClient.layer, TestRetry.noWaits])

/** An API that accepts only the fresh token, and holds back its 401 for "/late" until `late` is called. */
const api = Effect.fn(function* (...refreshAnswers: Array<Answer>) {
  const held: Array<() => void> = []
  let refreshes = 0
  const { url } = yield* serve((response, request) => {
    const refuse = () => response.writeHead(401).end()
    if (request.url === "/token") refreshAnswers[refreshes++]!(response, request)
    else if (request.headers.authorization === "Bearer fresh") response.end("ok")
    else if (request.url === "/late") held.push(refuse)
    else refuse()
  })
  const get = yield* signIn(url, "expired")
  const outcome = (path: string) => Effect.catch(get(path), (error) => Effect.succeed(error.response?.status))
  return { outcome, held, refreshes: () => refreshes }
})

it.live.each([
  { refresh: "succeeds", answers: [fresh], all: "ok", refreshesInTheEnd: 1 },
  { refresh: "fails", answers: [status(403), fresh], all: 403, refreshesInTheEnd: 2 }
])("shares one refresh that $refresh among 20 concurrent 401s and a late one", ({ answers, all, refreshesInTheEnd }) =>
  Effect.gen(function* () {
    const { outcome, held, refreshes } = yield* api(...answers)
    const late = yield* Effect.forkChild(outcome("/late"))
    yield* eventually(() => held.length === 1)
    const outcomes = yield* Effect.replicateEffect(outcome("/profile"), 20, { concurrency: "unbounded" })
    held[0]!()
    expect([...outcomes, yield* Fiber.join(late)]).toEqual(Array(21).fill(all))
    expect(refreshes()).toBe(1)

    expect(yield* outcome("/profile")).toBe("ok")
    expect(refreshes()).toBe(refreshesInTheEnd)
  }).pipe(services)
)

it.live("retries 503s before, in and after the refresh, with all their attempts", () =>
  Effect.gen(function* () {
    const busy = [status(503), status(503)]
    const { url, requests } = yield* serve(...busy, status(401), ...busy, fresh, ...busy, status(200))
    const get = yield* signIn(url, "expired")
    expect(yield* get("/profile")).toBe("body of 200")
    expect(requests.map(({ method }) => method).join(" ")).toBe("GET GET GET POST POST POST GET GET GET")
  }).pipe(services)
)

it.live("does not take a retry from a job that must not write twice", () =>
  Effect.gen(function* () {
    const { outcome } = yield* api(fresh)
    const job = Effect.andThen(outcome("/profile"), Effect.fail("a later step failed"))
    expect((yield* Retry.report(job, { repeatWrites: false })).attempts).toBe(3)
  }).pipe(services)
)

it.live("retries the refresh when its caller has no retries left", () =>
  Effect.gen(function* () {
    const { outcome } = yield* api(status(503), fresh)
    expect(yield* Retry.limitTotal(outcome("/profile"), 0)).toBe("ok")
  }).pipe(services)
)

it.live("lets another request refresh if the one that began is interrupted", () =>
  Effect.gen(function* () {
    const { outcome, refreshes } = yield* api(hang, fresh)
    const first = yield* Effect.forkChild(outcome("/profile"))
    yield* eventually(() => refreshes() === 1)
    const second = yield* Effect.forkChild(outcome("/profile"), { startImmediately: true })
    yield* Fiber.interrupt(first)
    expect(yield* Fiber.join(second)).toBe("ok")
  }).pipe(services)
)
