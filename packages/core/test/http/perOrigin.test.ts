import { describe, expect, it } from "@effect/vitest"
import { Backoff, Budget, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Stream } from "effect"
import { bad } from "../support/scenario.ts"
import { eventually, serve, stall, status } from "../support/server.ts"
import { transports } from "../support/transports.ts"

const base = Policy.make({ attempts: 2, backoff: Backoff.constant(0) })
/** One retry in 1,000 seconds. */
const single = (options: Budget.Options = {}) =>
  Budget.makeUnsafe({ ratio: 0, minPerSecond: 0.001, window: 1_000_000, ...options })

describe.each(transports)("$name", ({ open }) => {
  it.live.each([
    { budgetPerOrigin: true, calls: [3, 2] },
    { budgetPerOrigin: false, calls: [3, 1] }
  ])("lets one dead origin starve another only without budgetPerOrigin: %j", ({ budgetPerOrigin, calls }) =>
    Effect.gen(function* () {
      const [a, b] = [yield* serve(status(503)), yield* serve(status(503))]
      const send = yield* open(Policy.budget(base, single()), { budgetPerOrigin })
      yield* Effect.forEach([`${a.url}/one`, `${a.url}/two?x=1`, b.url], (url) => send(url))
      expect([a.requests.length, b.requests.length]).toEqual(calls)
    })
  )

  it.live("counts each run once, for its origin, as Budget.forKey does", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503))
      const budget = single({ minPerSecond: 0, ratio: 0.5 })
      const perOrigin = yield* open(Policy.budget(base, budget), { budgetPerOrigin: true })
      const byKey = yield* open(Policy.budget(base, Budget.forKey(budget, new URL(server.url).origin)), {})
      const callsAfter = (send: typeof byKey) => Effect.map(send(server.url), () => server.requests.length)
      expect(yield* Effect.forEach([perOrigin, byKey, byKey, perOrigin], callsAfter)).toEqual([1, 3, 4, 6])
    })
  )

  it.live("serves an origin's whole line from the refunds of one allowance", () =>
    Effect.gen(function* () {
      const seen = new Set<unknown>()
      const server = yield* serve((response, request) => {
        status(seen.has(request.url) ? 200 : 503)(response, request)
        seen.add(request.url)
      })
      const send = yield* open(Policy.budget(base, single({ wait: "1 minute" })), { budgetPerOrigin: true })
      const responses = yield* Effect.forEach([1, 2, 3, 4], (id) => send(`${server.url}/${id}`), { concurrency: 4 })
      expect(responses.map((response) => response.status)).toEqual([200, 200, 200, 200])
    })
  )

  it.live("gives the response whole when the run ends in line", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503))
      const policy = base.pipe(Policy.budget(single({ minPerSecond: 0, wait: 20 })), Policy.attemptTimeout("1 minute"))
      const response = yield* (yield* open(policy, { budgetPerOrigin: true }))(server.url)
      expect([response.status, yield* Stream.mkString(response.body)]).toEqual([503, "body of 503"])
      expect(server.requests).toHaveLength(1)
    })
  )

  it.live("releases the response when its retry is granted", () =>
    Effect.gen(function* () {
      const server = yield* serve(status(503), status(503), stall(503), status(200))
      const budget = single({ minPerSecond: 5, window: 200, wait: "1 minute" })
      const send = yield* open(Policy.budget(base, budget), { budgetPerOrigin: true })
      yield* send(server.url)
      expect(yield* send(server.url)).toMatchObject({ status: 200 })
      yield* eventually(() => server.unfinished.size === 0)
    })
  )

  it.live("releases the response when the run is interrupted in line", () =>
    Effect.gen(function* () {
      const server = yield* serve(stall(503))
      let isRetrying = false
      const policy = Policy.extend(base, { monitor: () => void (isRetrying = true) })
      const send = yield* open(Policy.budget(policy, single({ minPerSecond: 0, wait: "1 minute" })), {})
      yield* Effect.raceFirst(
        send(server.url),
        Effect.andThen(
          eventually(() => isRetrying),
          Effect.sleep(5)
        )
      )
      yield* eventually(() => server.unfinished.size === 0)
      expect(server.requests).toHaveLength(1)
    })
  )
})

it("budgetPerOrigin needs a budget, and a boolean", () => {
  expect(() => HttpRetry.fetch(base, { budgetPerOrigin: true })).toThrow("needs a policy with Policy.budget")
  expect(() => HttpRetry.fetch(Policy.budget(base, single()), { budgetPerOrigin: bad("yes") })).toThrow(
    "budgetPerOrigin"
  )
})
