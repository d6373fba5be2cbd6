import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Data, Effect, Exit, Stream } from "effect"
import { clientPost, type Fate, fetchPost, serverWith, SLOW, transaction, type Write } from "./writes.ts"

type Work = Effect.Effect<unknown, unknown>

class RepoError extends Data.TaggedError("RepoError")<{ cause: unknown }> {}

const quick = transaction(5, 0)
const timed = Policy.make().pipe(Policy.attemptTimeout(300))
const mapped = Effect.mapError((cause) => new RepoError({ cause }))

const around = (write: Write, fates: Array<Fate>, wrap: (work: Work) => Work) =>
  Effect.gen(function* () {
    const server = serverWith(fates)
    const { exit } = yield* TestRetry.trace(Effect.ensuring(wrap(write(server)), Effect.sleep("1 minute")))
    return { applied: server.applied, isSuccess: Exit.isSuccess(exit) }
  })

const gives = (applied: number, isSuccess: boolean) =>
  Effect.map((result) => expect(result).toEqual({ applied, isSuccess }))

describe.each(Object.entries({ transaction: quick, clientPost, fetchPost }))("%s", (_, write) => {
  it.effect("a lost reply is not retried under another name", () =>
    around(write, ["lost"], (work) => Retry.run(mapped(work))).pipe(gives(1, false))
  )

  it.effect("nor by a default retryOn", () =>
    around(write, ["lost"], (work) => Effect.provide(Retry.run(work), Policy.defaults({ retryOn: () => true }))).pipe(
      gives(1, false)
    )
  )

  it.effect("a policy's own retryOn can ask for that retry", () =>
    around(write, ["lost"], Retry.run({ retryOn: () => true })).pipe(gives(2, true))
  )

  it.effect("Effect.timeout during the write is not retried, whatever retryOn says", () =>
    around(write, ["delayed"], (work) => Retry.run(Effect.timeout(work, 300), { retryOn: () => true })).pipe(
      gives(1, false)
    )
  )

  it.effect("no hedged copy starts during the write", () =>
    around(write, ["delayed"], Retry.run(Policy.hedge(Policy.make(), { after: 50 }))).pipe(gives(1, true))
  )

  it.effect("a stream's timeout during the write is not retried", () =>
    Effect.map(
      around(write, ["delayed"], (work) => Stream.runDrain(Retry.stream(Stream.fromEffect(work), timed))),
      ({ applied }) => expect(applied).toBe(1)
    )
  )

  it.effect("a worker that has dealt with a lost reply is retried for its next failure", () =>
    around(write, ["lost"], (work) => Retry.run(Effect.andThen(Effect.ignore(work), Effect.fail("later")))).pipe(
      gives(3, false)
    )
  )

  it.effect("a timeout after the write has returned is retried", () =>
    around(write, [], (work) => Retry.run(Effect.andThen(work, Effect.never), timed)).pipe(gives(3, false))
  )
})

it.effect("an outer timeout waits for a slow COMMIT, and the run succeeds", () =>
  around(quick, ["delayed"], Retry.run(timed)).pipe(gives(1, true))
)

it.effect("and for a slow afterCommit", () => around(transaction(5, SLOW), [], Retry.run(timed)).pipe(gives(1, true)))

it.effect("work that goes on after that COMMIT is still cut short, and not retried", () =>
  around(quick, ["delayed"], (work) => Retry.run(Effect.andThen(work, Effect.never), timed)).pipe(gives(1, false))
)

it.effect("an outer timeout before COMMIT is retried", () =>
  around(quick, [], (work) =>
    Retry.run(
      Effect.flatMap(Retry.attempt, ({ number }) => (number === 1 ? transaction(SLOW, 0)(serverWith([])) : work)),
      timed
    )
  ).pipe(gives(1, true))
)

describe("a policy with Classifier.unapplied", () => {
  const forWrites = Policy.transient({ retryOn: Classifier.unapplied, backoff: Backoff.constant(1) })
  const reset = () => Object.assign(new Error("reset"), { code: "ECONNRESET" })
  const bare: Write = (server) =>
    Effect.flatMap(server.receive, (answer) => {
      if (answer === "ok") return Effect.void
      return Effect.fail(answer === "lost" ? reset() : { status: 429 })
    })

  it.effect("retries a refusal, and not a timeout", () =>
    around(bare, ["refused", "delayed"], Retry.run(Policy.attemptTimeout(forWrites, 300))).pipe(gives(1, false))
  )

  it.effect("keeps that rule at the end of Classifier.first", () => {
    const retryOn = Classifier.first([Classifier.when(Classifier.tags("Busy"), "retry"), Classifier.unapplied])
    return around(bare, ["delayed"], Retry.run(Policy.extend(timed, { retryOn }))).pipe(gives(1, false))
  })

  it.effect("retries a timeout that says retry: true", () =>
    around(bare, ["delayed"], Retry.run(Policy.attemptTimeout(forWrites, 300, { retry: true }))).pipe(gives(2, true))
  )

  it.effect("starts no hedged copy", () =>
    around(bare, ["delayed"], Retry.run(Policy.hedge(forWrites, { after: 50 }))).pipe(gives(1, true))
  )

  it.effect.each<Fate>(["lost", "delayed"])("is not repeated by a run around it when the reply is %s", (fate) =>
    around(bare, [fate], (work) => Retry.run(Retry.run(work, forWrites), timed)).pipe(gives(1, false))
  )

  it.effect("is found through the attempt's signal by a Promise run around it", () =>
    around(bare, ["delayed"], (work) =>
      Effect.flatMap(Effect.context(), (context) =>
        Effect.tryPromise(() =>
          Retry.promise(
            async ({ signal }) => {
              await Promise.resolve()
              return Retry.promise(() => Effect.runPromiseWith(context)(work), forWrites, { signal, context })
            },
            timed,
            { context }
          )
        )
      )
    ).pipe(gives(1, false))
  )
})

it.effect("a write made by cleanup does not hide the one that was cut short", () =>
  around(clientPost, ["delayed"], (work) =>
    Retry.run(Effect.tapError(Effect.timeout(work, 300), () => clientPost(serverWith([]))))
  ).pipe(gives(1, false))
)

it.effect("a loop that has gone on to further writes is retried after a later timeout", () => {
  let starts = 0
  const worker = (work: Work) =>
    Effect.gen(function* () {
      if (++starts > 1) return
      yield* Effect.ignore(Effect.timeout(work, 300))
      yield* Effect.replicateEffect(work, 3)
      yield* Effect.timeout(Effect.never, 300)
    })
  return around(clientPost, ["delayed"], (work) => Retry.run(worker(work))).pipe(gives(4, true))
})

it.effect("a write in a background fiber does not cost a read its retry", () =>
  around(clientPost, ["delayed"], (work) =>
    Retry.run(
      Effect.flatMap(Retry.attempt, ({ number }) =>
        number === 1 ? Effect.andThen(Effect.forkDetach(work), Effect.never) : Effect.void
      ),
      timed
    )
  ).pipe(gives(1, true))
)

it.effect("Effect.timeout during a write in a stream is not retried", () =>
  around(quick, ["delayed"], (work) =>
    Stream.runDrain(Retry.stream(Stream.fromEffect(Effect.timeout(work, 300))))
  ).pipe(gives(1, false))
)

it.effect("overlapping commits cannot put a deadline off", () =>
  Effect.gen(function* () {
    const server = serverWith([])
    const worker = (offset: number) => Effect.delay(Effect.replicateEffect(transaction(1, 0)(server), 500), offset)
    const work = Effect.forEach([0, 2, 4], worker, { concurrency: 3 })
    const { events } = yield* TestRetry.trace(Retry.run(work, Policy.deadline(Policy.make(), 100)))
    expect(events.at(-1)).toMatchObject({ _tag: "Exhausted", reason: "deadline" })
    expect(events.at(-1)!.elapsed).toBeLessThan(120)
  })
)

it("a plain Promise run sees a POST that its first attempt aborted", async () => {
  let posts = 0
  const controller = new AbortController()
  const fetch = () => (posts++, queueMicrotask(() => controller.abort()), new Promise<Response>(() => {}))
  const post = () =>
    HttpRetry.fetch({}, { fetch })("https://orders.test", { method: "POST", signal: controller.signal })
  let attempts = 0
  await expect(Retry.promise(() => (attempts++, post()))).rejects.toThrow("aborted")
  expect([posts, attempts]).toEqual([1, 1])
})

it.effect("an error object that once ended a write is retried when a later run meets it", () =>
  Effect.gen(function* () {
    const failing = Effect.fail(Object.assign(new Error("reset"), { code: "ECONNRESET" }))
    const attemptsUnder = (policy: Policy.Policy) =>
      Effect.map(TestRetry.trace(Retry.run(failing, policy)), ({ events }) => events.length)
    expect(yield* attemptsUnder(Policy.make({ retryOn: Classifier.unapplied }))).toBe(1)
    expect(yield* attemptsUnder(Policy.transient())).toBe(3)
  })
)

it.effect.each<(error: unknown) => unknown>([
  (detail) => ({ detail }),
  (driverError) => ({ driverError }),
  (error) => new AggregateError([...Array.from({ length: 300 }, () => new Error("other")), error])
])("a lost reply is found wherever it is wrapped (%#)", (wrap) =>
  around(clientPost, ["lost"], (work) => Retry.run(Effect.mapError(work, wrap))).pipe(gives(1, false))
)

it.effect("a second run that is handed the same error does not take its mark off", () =>
  around(clientPost, ["lost"], (work) => Retry.run(Effect.flatMap(Effect.exit(work), (exit) => Retry.run(exit)))).pipe(
    gives(1, false)
  )
)
