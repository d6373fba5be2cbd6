import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer } from "effect"
import { FetchHttpClient, HttpClientRequest } from "effect/http"
import { TestClock } from "effect/testing"
import { Workflow, WorkflowEngine } from "effect/workflow"
import { CallFailed, send } from "../../examples/activity.ts"
import { type Answer, drop, hang, serve, status } from "../../packages/core/test/support/server.ts"

const Job = Workflow.make("Job", { payload: {}, error: CallFailed, idempotencyKey: () => "job" })

const closedUrl = Effect.promise(async () => {
  const server = createServer()
  await once(server.listen(0, "127.0.0.1"), "listening")
  const { port } = server.address() as AddressInfo
  await once(server.close(), "close")
  return `http://127.0.0.1:${port}`
})

/** Runs the workflow. Its first three requests meet the fault, which is more than one run of the activity sends. */
const run = (method: "GET" | "POST", fault: Answer | "refused", headers = {}) =>
  Effect.gen(function* () {
    const faults = fault === "refused" ? [] : [fault, fault, fault]
    const { url, requests } = yield* serve(...faults, status(200))
    const target = fault === "refused" ? yield* closedUrl : url
    let sent = 0
    let pending = 0
    const counting: typeof fetch = (_, init) => {
      pending++
      return fetch(++sent <= 3 ? target : url, init).finally(() => pending--)
    }
    const request = HttpClientRequest.make(method)(target, { headers })
    const layer = Job.toLayer(() => send("call", request)).pipe(
      Layer.provideMerge(WorkflowEngine.layerMemory),
      Layer.provide(FetchHttpClient.layer),
      Layer.provide(Layer.succeed(FetchHttpClient.Fetch, counting))
    )
    const fiber = yield* Job.execute({}).pipe(
      Effect.match({ onSuccess: () => "done", onFailure: (error) => error._tag }),
      Effect.provide(layer),
      Effect.forkChild
    )
    while (fiber.pollUnsafe() === undefined) {
      yield* TestClock.withLive(Effect.sleep(1))
      // Time stands still while a reply is on its way, so that only a hang times out.
      const isHanging = fault === hang && requests.length === sent && sent <= 3
      if (pending === 0 || isHanging) yield* TestClock.adjust("1 second")
    }
    return { result: yield* Fiber.join(fiber), sent, received: requests.length }
  })

const unapplied = [
  ["a refused connection", "refused", 1],
  ["a 429", status(429), 4]
] as const
const inDoubt = [
  ["a lost reply", drop, 4],
  ["a 503", status(503), 4],
  ["a hang", hang, 4]
] as const

describe("a request in an activity", () => {
  it.effect.each([...unapplied, ...inDoubt])("recovers from %s if it reads", ([, fault, received]) =>
    Effect.gen(function* () {
      expect(yield* run("GET", fault)).toEqual({ result: "done", sent: 4, received })
    })
  )

  it.effect.each(unapplied)("recovers from %s if it writes", ([, fault, received]) =>
    Effect.gen(function* () {
      expect(yield* run("POST", fault)).toEqual({ result: "done", sent: 4, received })
    })
  )

  it.effect.each(inDoubt)("is not sent again after %s if it writes", ([, fault]) =>
    Effect.gen(function* () {
      expect(yield* run("POST", fault)).toEqual({ result: "CallFailed", sent: 1, received: 1 })
    })
  )

  it.effect.each(inDoubt)("recovers from %s if it writes with an idempotency key", ([, fault, received]) =>
    Effect.gen(function* () {
      expect(yield* run("POST", fault, { "idempotency-key": "7" })).toEqual({ result: "done", sent: 4, received })
    })
  )

  it.effect("is not sent again after a 404", () =>
    Effect.gen(function* () {
      expect(yield* run("GET", status(404))).toEqual({ result: "CallFailed", sent: 1, received: 1 })
    })
  )
})
