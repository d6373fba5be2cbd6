// A policy may come from another copy of the package, whose error classes are not ours.
import { inspect } from "node:util"
import { expect, it, vi } from "@effect/vitest"
import { AttemptTimeoutError, Backoff, type Event, Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Fiber } from "effect"
import { HttpClient, HttpClientResponse } from "effect/http"
import { TestClock } from "effect/testing"

vi.resetModules()
const other = await import("@reprise/core")

/** Answers 503 once, and then never. */
const failureUnder = (policy: Policy.Policy<unknown, unknown, unknown>) =>
  Effect.gen(function* () {
    const answers = [new Response("", { status: 503 })]
    const client = HttpClient.make((request) => {
      const answer = answers.shift()
      return answer ? Effect.succeed(HttpClientResponse.fromWeb(request, answer)) : Effect.never
    })
    const retrying = HttpRetry.client(client, policy, { failsWith: "HttpClientError" })
    const fiber = yield* Effect.forkChild(Effect.flip(retrying.get("http://localhost/?token=hunter2")))
    yield* TestClock.adjust("1 minute")
    return yield* Fiber.join(fiber)
  })

it.effect.each([
  ["AttemptTimeoutError", other.Policy.attemptTimeout(other.Policy.make({ backoff: Backoff.constant(0) }), 100)],
  ["DeadlineExceededError", other.Policy.deadline(other.Policy.make({ backoff: Backoff.constant(0) }), 100)]
] as const)("failsWith converts its %s, and monitors see no credentials in it", ([_tag, policy]) =>
  Effect.gen(function* () {
    expect(other.AttemptTimeoutError).not.toBe(AttemptTimeoutError)
    const events: Array<Event.Event> = []
    const timed: Policy.Policy<unknown, unknown, unknown> = policy
    const error = yield* failureUnder(Policy.extend(timed, { monitor: (event) => void events.push(event) }))
    expect(error).toMatchObject({ _tag: "HttpClientError", reason: { _tag: "TransportError", cause: { _tag } } })
    expect(events.at(-1)).toMatchObject({ outcome: { cause: { reasons: [{ error: { _tag } }] } } })
    expect(inspect(events, { depth: 20, customInspect: false })).not.toContain("hunter2")
  })
)
