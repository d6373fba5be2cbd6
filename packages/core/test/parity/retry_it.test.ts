import { expect, it, vi } from "@effect/vitest"
import { Backoff, Classifier, Monitor, Retry } from "@reprise/core"
import { Effect, Predicate } from "effect"
import { errorOf, failing, play } from "../support/scenario.ts"

class HttpError extends Error {
  status = 504
}

it.effect("max_runs 10 and timeout 10 s, with on_error", () =>
  Effect.gen(function* () {
    let errors = 0
    const run = yield* play(
      Effect.flatMap(Retry.attempt, ({ number }) => Effect.fail(number)),
      { attempts: 10, backoff: Backoff.constant("10 seconds"), monitor: Monitor.on({ Retrying: () => errors++ }) }
    )
    expect([run.calls, run.waits, errorOf(run.exit), errors]).toEqual([10, Array(9).fill(10_000), 10, 9])
  })
)

it.effect("timeout 0 is no wait", () =>
  Effect.map(play(failing, { backoff: Backoff.constant(0) }), ({ times }) => expect(times).toEqual([0, 0, 0]))
)

it.effect("with no errors listed, nothing is retried", () =>
  Effect.map(play(failing, { retryOn: Classifier.instanceOf() }), ({ calls }) => expect(calls).toBe(1))
)

it.effect("should_retry_proc sees only the listed classes", () =>
  Effect.gen(function* () {
    const seen = new Set<unknown>()
    const retryOn = Predicate.and(
      Classifier.instanceOf(HttpError),
      (error) => (seen.add(error), (error as HttpError).status === 504)
    )
    const errors = [new HttpError(), Object.assign(new HttpError(), { status: 404 }), new Error()]
    const runs = yield* Effect.forEach(errors, (error) => play(Effect.fail(error), { retryOn }))
    expect(runs.map((run) => run.calls)).toEqual([3, 1, 1])
    expect([...seen]).toEqual(errors.slice(0, 2))
  })
)

it.effect("logger gets one info line a retry, with the error's class, the attempt and the wait", () =>
  Effect.gen(function* () {
    const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() }
    yield* play(Effect.fail(new HttpError("504")), {
      backoff: Backoff.constant("10 seconds"),
      monitor: Monitor.logger(logger)
    })
    expect(logger.info.mock.calls).toEqual([
      ["operation: attempt 1 failed, retrying in 10s: HttpError: 504"],
      ["operation: attempt 2 failed, retrying in 10s: HttpError: 504"]
    ])
  })
)
