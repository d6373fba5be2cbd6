import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Event, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Context, Effect, Exit, Layer, Stream } from "effect"
import { ATTEMPTS, cloneOf, type History, play } from "./play.ts"
import { hedgedScenarios, refusedScenarios, type Scenario, scenarios } from "./programs.ts"
import { clientPost, type Fate, fetchPost, serverWith, transaction, type Write } from "./writes.ts"

type Work = Effect.Effect<unknown, unknown>

const seeded = (runs: number) => ({ arbitrary: { seed: 2026, runs } })

const writes = Object.entries({ transaction: transaction(5, 0), clientPost, fetchPost })
const backoff = Backoff.constant(20)

/** Runs a program around a write. `begin` counts an attempt. */
const around = (write: Write, fates: Array<Fate>, program: (write: Work, begin: Effect.Effect<number>) => Work) =>
  Effect.gen(function* () {
    const server = serverWith(fates)
    let attempts = 0
    const begin = Effect.sync(() => ++attempts)
    const work = program(write(server, Policy.make({ attempts: 1 })), begin)
    const { exit } = yield* TestRetry.trace(Effect.ensuring(work, Effect.sleep("1 day")))
    return { attempts, applied: server.applied, isSuccess: Exit.isSuccess(exit) }
  })

const gives = (expected: { attempts: number; applied: number; isSuccess: boolean }) =>
  Effect.map((result) => expect(result).toEqual(expected))

/** Attempts whose write the run cannot tell from a safe one by the error. */
const hidden: Record<string, (write: Work) => Work> = {
  "a dropped cause": (write) => Effect.mapError(write, () => new Error("it failed")),
  "a cloned cause": (write) => Effect.mapError(write, (error) => new Error("it failed", { cause: cloneOf(error) })),
  "a forked fiber": (write) => Effect.andThen(Effect.forkDetach(write), Effect.never),
  "a stream's buffer": (write) =>
    Stream.fromEffect(write).pipe(Stream.buffer({ capacity: 1 }), Stream.runDrain, Effect.timeout(100)),
  "a later step that fails": (write) => Effect.andThen(Effect.ignore(write), Effect.fail("later"))
}

const blocking = (repeatWrites: boolean, error: object) => {
  let attempts = 0
  const write = () => {
    throw error
  }
  const job = () => {
    attempts++
    Retry.sync(write, { attempts: 1, retryOn: Classifier.unapplied })
  }
  expect(() => Retry.sync(job, { repeatWrites, backoff: Backoff.constant(0) })).toThrow()
  return attempts
}

describe("repeatWrites: false", () => {
  const job = () => Policy.make({ repeatWrites: false, backoff })
  const timedJob = () => Policy.attemptTimeout(job(), 300)

  describe("over generated programs", () => {
    const property = (name: string, arbitrary: typeof scenarios, check: (history: History, of: Scenario) => void) =>
      it.effect.prop(
        name,
        [arbitrary],
        ([scenario]) => Effect.map(play(scenario, { repeatWrites: false }), (history) => check(history, scenario)),
        seeded(600)
      )

    property("no attempt starts after a write that was not refused", scenarios, ({ attempts, sends }) => {
      expect(sends.filter((send) => !send.isRefused && send.attempt < attempts.length)).toEqual([])
    })

    property("an abandoned attempt sends nothing more", scenarios, ({ events, sends }) => {
      const retries = events.filter(({ event }) => event._tag === "Retrying")
      expect(sends.filter((send) => send.sentAt > (retries[send.attempt - 1]?.at ?? Infinity))).toEqual([])
    })

    const retriesRefusals = ({ attempts, events, sends }: History, { deadline }: Scenario) => {
      const { at, event } = events.at(-1)!
      // A refusal that is still on its way when the attempt ends is not known to the run.
      const end = Math.min(at, attempts.at(-1)?.endedAt ?? Infinity)
      const mayHaveWritten = sends.some(
        (send) => send.sentAt < at && !(send.isRefused && (send.heardAt ?? Infinity) < end)
      )
      if (mayHaveWritten || event._tag === "Succeeded") return
      const isOutOfTime = deadline !== undefined && event._tag === "Exhausted" && event.reason === "deadline"
      expect(event).toMatchObject(isOutOfTime ? {} : { _tag: "Exhausted", attempts: ATTEMPTS })
    }

    property("the run retries while every write has been refused", scenarios, retriesRefusals)
    property("and so it does against a server that refuses them all", refusedScenarios, retriesRefusals)
  })

  describe.each(writes)("%s", (_, write) => {
    it.effect.each(Object.entries(hidden))("is not repeated behind %s", ([, hide]) =>
      around(write, ["delayed, then lost"], (work, begin) =>
        Retry.run(Effect.andThen(begin, hide(work)), Policy.attemptTimeout(job(), 1000))
      ).pipe(gives({ attempts: 1, applied: 1, isSuccess: false }))
    )

    it.effect("is not repeated after it has succeeded, whatever retryOn says", () =>
      around(write, [], (work, begin) =>
        Retry.run(Effect.all([begin, work, Effect.fail("later")]), Policy.extend(job(), { retryOn: () => true }))
      ).pipe(gives({ attempts: 1, applied: 1, isSuccess: false }))
    )

    it.effect("nor for a rejected result, which is returned", () =>
      around(write, [], (work, begin) =>
        Retry.run(Effect.andThen(begin, work), Policy.extend(job(), { retryOnResult: () => true }))
      ).pipe(gives({ attempts: 1, applied: 1, isSuccess: true }))
    )

    it.effect("nor an hour and many writes later", () =>
      around(write, [], (work, begin) =>
        Retry.run(
          Effect.all([begin, Effect.replicateEffect(work, 9), Effect.delay(Effect.fail("later"), "1 hour")]),
          job()
        )
      ).pipe(gives({ attempts: 1, applied: 9, isSuccess: false }))
    )

    it.effect("is tried again after a refusal", () =>
      around(write, ["refused", "refused"], (work, begin) =>
        Retry.run(Effect.all([begin, Effect.ignore(work), Effect.fail("later")]), job())
      ).pipe(gives({ attempts: 3, applied: 1, isSuccess: false }))
    )

    it.effect("is not sent by an attempt that was abandoned", () =>
      around(write, [], (work, begin) =>
        Effect.flatMap(begin, (number) =>
          number === 1 ? Effect.andThen(Effect.forkDetach(Effect.delay(work, 1000)), Effect.never) : work
        ).pipe(Retry.run(timedJob()))
      ).pipe(gives({ attempts: 2, applied: 1, isSuccess: true }))
    )

    it.effect("is still sent in the background after the run has succeeded", () =>
      around(write, [], (work, begin) =>
        Retry.run(Effect.andThen(begin, Effect.forkDetach(Effect.delay(work, 1000))), timedJob())
      ).pipe(gives({ attempts: 1, applied: 1, isSuccess: true }))
    )

    it.effect("is still sent by a service that the run built", () =>
      around(write, [], (work, begin) => {
        class Orders extends Context.Service<Orders, { readonly create: Work }>()("Orders") {}
        const build = Effect.gen(function* () {
          if ((yield* begin) === 1) return yield* Effect.fail("not yet")
          return { create: Effect.provide(work, yield* Effect.context()) }
        })
        const create = Effect.flatMap(Orders, (orders) => orders.create)
        return Effect.provide(create, Retry.layer(Layer.effect(Orders, build), job()))
      }).pipe(gives({ attempts: 2, applied: 1, isSuccess: true }))
    )
  })

  it.effect("leaves a write its own retries", () =>
    around(
      (server) => clientPost(server, Policy.make({ repeatWrites: false })),
      ["refused", "refused"],
      (work, begin) => Retry.run(Effect.andThen(begin, work), job())
    ).pipe(gives({ attempts: 1, applied: 1, isSuccess: true }))
  )

  it.effect("ends with the attempt's own error", () =>
    Effect.gen(function* () {
      const work = Effect.andThen(clientPost(serverWith([])), Effect.fail("later"))
      const { exit, waits } = yield* TestRetry.trace(Retry.run(work, job()))
      expect([exit, waits]).toEqual([Exit.fail("later"), []])
    })
  )

  it("holds for blocking code", () => {
    expect(blocking(false, new Error("not recognised"))).toBe(1)
    expect(blocking(false, { status: 429 })).toBe(3)
  })

  it("refuses hedging, in either order", () => {
    const [plain, hedged] = [job(), Policy.hedge(Policy.make(), { after: 50 })]
    for (const build of [
      () => Policy.hedge(plain, { after: 50 }),
      () => Policy.extend(hedged, { repeatWrites: false })
    ]) {
      expect(build).toThrow(TypeError)
      expect(build).toThrow(/repeatWrites/)
    }
  })
})

describe("repeatWrites: true", () => {
  const worker = () => Policy.make({ repeatWrites: true, backoff })

  /** The events without their errors, which differ between a write and a read. The run's own timeouts are kept. */
  const courseOf = ({ events }: History) =>
    events.map(({ event }) => {
      const tag = (Event.errorOf(event) as { _tag?: string } | undefined)?._tag
      const timeout = tag === "AttemptTimeoutError" || tag === "DeadlineExceededError" ? tag : undefined
      return { ...event, outcome: "outcome" in event && event.outcome._tag, timeout }
    })

  it.effect.prop(
    "a generated program has the events and times that it would have with reads",
    [hedgedScenarios],
    ([scenario]) =>
      Effect.gen(function* () {
        const withWrites = yield* play(scenario, { repeatWrites: true })
        const withReads = yield* play(scenario, { repeatWrites: true, asReads: true })
        expect(courseOf(withWrites)).toEqual(courseOf(withReads))
        expect(withWrites.took).toBe(withReads.took)
      }),
    seeded(600)
  )

  describe.each(writes)("%s", (_, write) => {
    it.effect("a worker restarts although its heartbeat is in flight when its read times out", () =>
      around(write, ["delayed"], (heartbeat, begin) =>
        Effect.flatMap(begin, (number) =>
          number === 1 ? Effect.timeout(Effect.all([heartbeat, Effect.never], { concurrency: 2 }), 100) : Effect.void
        ).pipe(Retry.run(worker()))
      ).pipe(gives({ attempts: 2, applied: 1, isSuccess: true }))
    )

    it.effect("a lost reply is retried", () =>
      around(write, ["lost"], (work, begin) => Retry.run(Effect.andThen(begin, work), worker())).pipe(
        gives({ attempts: 2, applied: 2, isSuccess: true })
      )
    )

    it.effect("retryOn still decides", () =>
      around(write, ["lost"], (work, begin) =>
        Retry.run(Effect.andThen(begin, work), Policy.extend(worker(), { retryOn: () => false }))
      ).pipe(gives({ attempts: 1, applied: 1, isSuccess: false }))
    )

    it.effect("the write's own retries are not changed by it", () =>
      around(
        (server) => write(server, worker()),
        ["lost"],
        (work, begin) => Effect.andThen(begin, work)
      ).pipe(gives({ attempts: 1, applied: 1, isSuccess: false }))
    )
  })

  it.effect.each([clientPost, fetchPost])(
    "Policy.transient retries a POST's reset as it would a read's (%#)",
    (write) =>
      around(write, ["lost"], (work, begin) =>
        Retry.run(Effect.andThen(begin, work), Policy.transient({ repeatWrites: true }))
      ).pipe(gives({ attempts: 2, applied: 2, isSuccess: true }))
  )

  it("holds for blocking code", () => {
    expect(blocking(true, Object.assign(new Error("reset"), { code: "ECONNRESET" }))).toBe(3)
  })
})

it("repeatWrites must be a boolean", () => {
  expect(() => Policy.make({ repeatWrites: "no" as never })).toThrow(/repeatWrites must be/)
})
