// Programs that are safe to retry, though they have a write in or near them.
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Clock, type Duration, Effect, Exit, Fiber, Scheduler } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"
import { script } from "../support/scenario.ts"
import { type AnyPolicy, promiseRun, timed, timesStarted, type Work, writes } from "./outcomes.ts"
import { serverWith, transaction } from "./writes.ts"

const url = "https://orders.test/"
const post = { method: "POST" }
const atOnce = Policy.make({ backoff: Backoff.constant(0) })
const single = Policy.make({ attempts: 1 })
const reset = () => Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" })

describe.each(writes)("a worker with its own retryOn, which has handled the timeout of a %s,", (_, write) => {
  /** Counts the starts of a worker whose read times out some time after that. */
  const starts = (later: Duration.Input, read: Work) => {
    const webhook = Effect.ignore(Effect.timeout(write(serverWith(["delayed"])), 150))
    const worker = script(Effect.andThen(webhook, Effect.delay(read, later)), Effect.void)
    return timesStarted(worker, (work) => Retry.run(work, { retryOn: () => true }))
  }

  describe.each<[string, Work]>([
    ["Effect.timeout", Effect.timeout(Effect.never, 150)],
    ["an inner run's timeout", Retry.run(Effect.never, Policy.attemptTimeout(single, 150))]
  ])("and then meets %s in a read", (_, read) => {
    it.effect.each(["61 seconds", "1 hour"] as const)("restarts if %s passed between them", (later) =>
      Effect.map(starts(later, read), (count) => expect(count).toBe(2))
    )

    it.effect("stops if less than a minute passed", () =>
      Effect.map(starts("58 seconds", read), (count) => expect(count).toBe(1))
    )
  })
})

describe("a detached, forked transaction with a slow afterCommit", () => {
  /** Runs an attempt that forks the transaction and hangs. A second attempt succeeds. */
  const forking = (policy: AnyPolicy) =>
    Effect.gen(function* () {
      const server = serverWith([])
      const background = Effect.forkDetach(Retry.detached(transaction(5, 600_000)(server)))
      const start = yield* Clock.currentTimeMillis
      const exit = yield* Effect.exit(Retry.run(script(Effect.andThen(background, Effect.never), Effect.void), policy))
      const took = (yield* Clock.currentTimeMillis) - start
      yield* Effect.sleep("1 hour")
      return { isSuccess: Exit.isSuccess(exit), took, applied: server.applied }
    }).pipe(
      TestRetry.trace,
      Effect.flatMap(({ exit }) => exit)
    )

  it.effect("does not put off the deadline of the run that forked it", () =>
    Effect.map(forking(Policy.deadline(atOnce, "1 second")), (result) =>
      expect(result).toEqual({ isSuccess: false, took: 1000, applied: 1 })
    )
  )

  it.effect("does not cost that run its retry", () =>
    Effect.map(forking(Policy.attemptTimeout(atOnce, "1 second")), (result) =>
      expect(result).toEqual({ isSuccess: true, took: 1000, applied: 1 })
    )
  )
})

describe("a Promise run that times out while its POST is waiting after a 429", () => {
  const play = (isGivenSignal: boolean) =>
    Effect.gen(function* () {
      const statuses: Array<number> = []
      const fetch = async () => {
        statuses.push(statuses.length === 0 ? 429 : 201)
        return new Response(null, { status: statuses.at(-1)! })
      }
      const slowly = { backoff: Backoff.constant("10 seconds") }
      const run = promiseRun(
        (signal, context) =>
          HttpRetry.fetch(slowly, { fetch, context })(url, isGivenSignal ? { ...post, signal } : post),
        timed(150)
      )
      const { exit } = yield* TestRetry.trace(Effect.ensuring(run, Effect.sleep("1 hour")))
      return { statuses, isSuccess: Exit.isSuccess(exit) }
    })

  it.effect("is retried if the POST has its signal", () =>
    Effect.map(play(true), (result) => expect(result).toEqual({ statuses: [429, 201], isSuccess: true }))
  )

  it.effect("is not retried otherwise, because the POST will still be sent", () =>
    Effect.map(play(false), (result) => expect(result).toEqual({ statuses: [429, 201], isSuccess: false }))
  )
})

describe.each<[string, (inner: typeof fetch, options: HttpRetry.Options) => Work]>([
  [
    "a fetch around another",
    (fetch, options) =>
      Effect.tryPromise(() =>
        HttpRetry.fetch(atOnce, { ...options, fetch: HttpRetry.fetch(single, { fetch }) })(url, post)
      )
  ],
  [
    "a client around a fetch",
    (fetch, options) =>
      HttpClient.HttpClient.use((client) => HttpRetry.client(client, atOnce, options).post(url)).pipe(
        Effect.provide(FetchHttpClient.layer),
        Effect.provideService(FetchHttpClient.Fetch, HttpRetry.fetch(single, { fetch }))
      )
  ],
  [
    "a client around another",
    (fetch, options) =>
      HttpClient.HttpClient.use((client) =>
        client.pipe(HttpRetry.client(single), HttpRetry.client(atOnce, options)).post(url)
      ).pipe(Effect.provide(FetchHttpClient.layer), Effect.provideService(FetchHttpClient.Fetch, fetch))
  ]
])("%s", (_, send) => {
  describe.each([
    ["a 502", async () => new Response(null, { status: 502 })],
    ["a lost reply", () => Promise.reject(new TypeError("fetch failed", { cause: reset() }))]
  ])("after %s", (_, answer) => {
    it.live.each([
      ["retries a POST if the outer one has safeToRepeat", { safeToRepeat: true }, 3],
      ["sends a POST once otherwise", {}, 1]
    ] as const)("%s", ([, options, expected]) =>
      Effect.gen(function* () {
        let requests = 0
        yield* Effect.exit(send(() => (requests++, answer()), options))
        expect(requests).toBe(expected)
      })
    )
  })
})

describe.each<[string, (kept: Error) => Work]>([
  [
    "POST",
    (kept) =>
      Effect.tryPromise({
        try: () => HttpRetry.fetch({}, { fetch: () => Promise.reject(kept) })(url, post),
        catch: (error) => error
      })
  ],
  ["write under Classifier.unapplied", (kept) => Retry.run(Effect.fail(kept), { retryOn: Classifier.unapplied })]
])("an error object that a client keeps, and that ended a %s,", (_, failWrite) => {
  describe.each<[string, (kept: Error) => Work]>([
    ["wraps it", (cause) => Effect.suspend(() => Effect.fail(new Error("not connected", { cause })))],
    ["fails with it", Effect.fail]
  ])("when a read %s", (_, failRead) => {
    it.effect("does not cost a later read its retries", () =>
      Effect.gen(function* () {
        const kept = reset()
        const program = (read: Work) =>
          Effect.andThen(Effect.exit(failWrite(kept)), Effect.delay(Retry.run(read), "1 hour"))
        expect(yield* timesStarted(failRead(kept), program)).toBe(3)
      })
    )

    it.effect("still stops the write's own run, which was cleaning up during the read", () =>
      Effect.gen(function* () {
        const kept = reset()
        const reader = Effect.exit(Effect.delay(Retry.run(failRead(kept)), "1 second"))
        const program = (write: Work) =>
          Effect.all([Effect.exit(Retry.run(Effect.ensuring(write, Effect.sleep("1 minute")))), reader], {
            concurrency: 2
          })
        expect(yield* timesStarted(failWrite(kept), program)).toBe(1)
      })
    )
  })
})

describe("work that is interrupted at any of its first steps", () => {
  /** Starts the work, has the scheduler pause it after so many steps, and interrupts it there. */
  const interruptedAfter = (steps: number, work: Work) =>
    Effect.gen(function* () {
      const usual = yield* Scheduler.Scheduler
      let taken = 0
      const pausing: Scheduler.Scheduler = {
        executionMode: usual.executionMode,
        makeDispatcher: () => usual.makeDispatcher(),
        shouldYield: () => ++taken === steps
      }
      const paused = Effect.provideService(work, Scheduler.Scheduler, pausing)
      yield* Fiber.interrupt(yield* Effect.forkChild(paused, { startImmediately: true }))
    })

  const hung = HttpClient.make(() => Effect.never).pipe(HttpRetry.client())

  it.effect.each<[string, Work]>([
    ["a GET", hung.get(url)],
    ["a POST", hung.post(url)],
    ["a transaction", transaction(5, 0)(serverWith([]))],
    ["a batch", Retry.batch([1], () => Effect.never)],
    ["a write under Classifier.unapplied", Retry.run(Effect.never, { retryOn: Classifier.unapplied })]
  ])("leaves nothing behind that stops a later attempt from being hedged: %s", ([, work]) =>
    Effect.gen(function* () {
      const unhedged: Array<number> = []
      for (let steps = 1; steps <= 100; steps++) {
        const first = Effect.andThen(interruptedAfter(steps, work), Effect.fail("down"))
        const attempts = script(first, Effect.sleep("1 minute"), Effect.void)
        const starts = yield* timesStarted(attempts, (each) => Retry.run(each, Policy.hedge(atOnce, { after: 1000 })))
        if (starts !== 3) unhedged.push(steps)
      }
      expect(unhedged).toEqual([])
    })
  )
})
