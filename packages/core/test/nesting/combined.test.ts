// Nested runs together with forks, queues, stop signals and batches.
import { expect, it } from "@effect/vitest"
import { Backoff, Classifier, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { TestRetry } from "@reprise/core/testing"
import { Effect, Exit, Layer, Schedule } from "effect"
import { script } from "../support/scenario.ts"
import { clientPost, serverWith, transaction } from "./writes.ts"

const backoff = Backoff.constant(100)
const job = Policy.make({ repeatWrites: false, backoff })
const traced = (work: Effect.Effect<unknown, unknown>) => TestRetry.trace(Effect.ensuring(work, Effect.sleep("1 hour")))

it.effect("a worker that a finished inner run forked does not hold up the outer deadline", () =>
  Effect.gen(function* () {
    const worker = Effect.forkDetach(Effect.delay(transaction(5, 60_000)(serverWith([])), 10))
    const work = Effect.provide(Effect.never, Retry.layer(Layer.effectDiscard(worker)))
    const { events } = yield* traced(Retry.run(work, Policy.deadline(Policy.make({ name: "outer" }), 200)))
    expect(events.find(({ name }) => name === "outer")).toMatchObject({ reason: "deadline", elapsed: 200 })
  })
)

it.effect.each([
  ["during a wait that a stop signal could end", Policy.stopOn(job, new AbortController().signal), Effect.fail("no")],
  ["after the last attempt has timed out", Policy.extend(Policy.attemptTimeout(job, 10), { attempts: 1 }), Effect.never]
] as const)("a write that an attempt left behind is not sent %s", ([, policy, ending]) =>
  Effect.gen(function* () {
    const server = serverWith([])
    const first = Effect.andThen(Effect.forkDetach(Effect.delay(clientPost(server), 50)), ending)
    yield* traced(Retry.run(script(first, Effect.void), policy))
    expect(server.applied).toBe(0)
  })
)

it.effect("a job is retried after a batch whose every call was refused", () =>
  Effect.gen(function* () {
    const send = script(Effect.fail({ status: 429 }), Effect.succeed([]))
    const batch = Retry.batch([1], () => send, { retryOn: Classifier.unapplied, attempts: 1 })
    expect((yield* traced(Retry.run(batch, job))).exit).toEqual(Exit.void)
  })
)

it.effect("repeatWrites: true reaches a classifier inside the backoff", () =>
  Effect.gen(function* () {
    const server = serverWith(["lost"])
    const byKind = Backoff.select([[Classifier.transient, backoff]], Schedule.recurs(0))
    yield* traced(Retry.run(clientPost(server), { repeatWrites: true, backoff: byKind }))
    expect(server.applied).toBe(2)
  })
)

it("a write in an inner run's beforeRetry counts for the job around it", async () => {
  let posts = 0
  const send = HttpRetry.fetch({}, { fetch: async () => new Response(`${++posts}`) })
  const beforeRetry = () => send("https://orders.test", { method: "POST" })
  const inner = { attempts: 2, backoff: Backoff.constant(0), beforeRetry }
  const work = Retry.promise(({ signal }) => Retry.promise(() => Promise.reject("no"), inner, { signal }), job)
  await expect(work).rejects.toBe("no")
  expect(posts).toBe(1)
})

it("the reason that aborted a POST in one attempt does not end a later one", async () => {
  const send = HttpRetry.fetch({}, { fetch: () => new Promise(() => {}) })
  const result = await Retry.promise(
    async ({ number }) => {
      if (number === 3) return "done"
      if (number === 2) throw "late"
      const controller = new AbortController()
      const post = send("https://orders.test", { method: "POST", signal: controller.signal })
      controller.abort("late")
      await post.catch(() => {})
      throw "other"
    },
    { backoff: Backoff.constant(0) }
  )
  expect(result).toBe("done")
})
