import { inspect } from "node:util"
import { expect, it } from "@effect/vitest"
import { Backoff, BatchIncompleteError, Budget, Policy, Retry } from "@reprise/core"
import { TestRetry } from "@reprise/core/testing"
import { Arbitrary, Cause, Effect, Exit } from "effect"
import { int, oneOf, seeded } from "../support/arbitrary.ts"

const policy = Policy.make({ attempts: 3, backoff: Backoff.exponential(100), retryOn: (error) => error !== "fatal" })
const itemsOf = (count: number) => Array.from({ length: count }, (_, index) => `secret ${index}`)

/** A server that, for each call in turn, accepts so many items or fails. After that it accepts none. */
const serverFor = (steps: ReadonlyArray<number | string>) => {
  const accepted: Array<string> = []
  const coming = [...steps]
  const send = (pending: Array<string>) => {
    const step = coming.shift() ?? 0
    if (typeof step === "string") return Effect.fail(step)
    accepted.push(...pending.splice(0, step))
    return Effect.succeed(pending)
  }
  return { accepted, send }
}

const play = (count: number, steps: ReadonlyArray<number | string>) =>
  Effect.gen(function* () {
    const { accepted, send } = serverFor(steps)
    const { events, exit, waits } = yield* TestRetry.trace(Retry.batch(itemsOf(count), send, policy))
    return {
      accepted,
      events,
      waits,
      error: yield* Effect.match(exit, { onFailure: (e) => e, onSuccess: () => undefined })
    }
  })

it.effect.prop(
  "every item is either accepted once or in `remaining`",
  [
    int(0, 30),
    Arbitrary.all(Array.from({ length: 12 }, () => oneOf<number | string>(0, 1, 3, 10, "busy", "busy", "fatal")))
  ],
  ([count, steps]) =>
    Effect.map(play(count, steps), ({ accepted, error }) => {
      expect([...accepted, ...(error?.remaining ?? [])]).toEqual(itemsOf(count))
      expect(error === undefined).toBe(accepted.length === count)
    }),
  seeded
)

it.effect("progress restarts the count and the backoff", () =>
  Effect.map(play(25, [10, 0, 10, "busy", 5]), ({ error, waits }) => {
    expect([error, waits]).toEqual([undefined, [100, 200, 100, 200]])
  })
)

it.effect("the error has the last error as its cause, if there was one", () =>
  Effect.gen(function* () {
    expect((yield* play(3, [1])).error).toMatchObject({ message: "2 of 3 items were not accepted", cause: undefined })
    expect((yield* play(3, [1, "fatal"])).error).toMatchObject({ _tag: "BatchIncompleteError", cause: "fatal" })
    expect((yield* play(3, ["busy", 0, 0])).error?.cause).toBe("busy")
  })
)

it.effect("no event, and no way of printing the error, shows an item", () =>
  Effect.map(play(3, [1]), ({ error, events }) => {
    expect(error).toBeInstanceOf(BatchIncompleteError)
    const printed = [inspect([events, error], { depth: 9 }), JSON.stringify(error), Cause.pretty(Cause.fail(error))]
    expect(printed.join()).toContain("remaining: 2")
    expect(printed.join()).not.toContain("secret")
  })
)

it.effect("a deadline keeps the items that are left", () =>
  Effect.gen(function* () {
    const send = (pending: Array<number>) => Effect.delay(Effect.succeed(pending.slice(1)), 1000)
    const { exit } = yield* TestRetry.trace(Retry.batch([1, 2, 3], send, Policy.deadline(policy, 1500)))
    expect(yield* Effect.flip(exit)).toMatchObject({ remaining: [2, 3], cause: { _tag: "DeadlineExceededError" } })
  })
)

it.effect.each([Policy.make() as Policy.Policy<unknown, unknown, unknown>, Policy.attemptTimeout(Policy.make(), 50)])(
  "a run around it does not send accepted items again",
  (outer) =>
    Effect.gen(function* () {
      const { accepted, send } = serverFor([1, 0, 0, 3])
      yield* TestRetry.trace(Retry.run(Retry.batch(itemsOf(3), send, policy), outer))
      expect(accepted).toEqual(itemsOf(1))
    })
)

it.effect("refuses what would lose or repeat items", () =>
  Effect.gen(function* () {
    const done = () => Effect.succeed([])
    expect(() => Retry.batch([1], done, Policy.hedge(policy, { after: 1 }))).toThrow("cannot hedge")
    expect(() => Retry.batch([1], done, { retryOnResult: () => true })).toThrow("cannot use retryOnResult")
    expect(Exit.hasDies(yield* Effect.exit(Retry.batch([1], () => Effect.succeed(undefined as never))))).toBe(true)
    expect(Exit.hasDies(yield* Effect.exit(Retry.batch([1], () => Effect.succeed([1, 1]))))).toBe(true)
  })
)

it.effect("nor those of an earlier batch, when a later one gets nowhere", () =>
  Effect.gen(function* () {
    const { accepted, send } = serverFor([2, 0, 0, 0, 2])
    const chunks = Effect.forEach([itemsOf(2), ["later"]], (chunk) => Retry.batch(chunk, send, policy))
    yield* TestRetry.trace(Retry.run(chunks))
    expect(accepted).toEqual(itemsOf(2))
  })
)

it.effect("the call that follows progress spends nothing from a budget or a total limit", () =>
  Effect.gen(function* () {
    const empty = Policy.budget(policy, Budget.makeUnsafe({ ratio: 0, minPerSecond: 0 }))
    const { accepted, send } = serverFor([1, 1, 1, 0, 1])
    yield* TestRetry.trace(Retry.limitTotal(Retry.batch(itemsOf(5), send, empty), 0))
    expect(accepted).toEqual(itemsOf(3))
  })
)

it("a Promise run around it does not start again after a defect", async () => {
  let calls = 0
  const send = (pending: Array<number>) =>
    ++calls === 1 ? Effect.succeed(pending.slice(1)) : Effect.die(new Error("bug"))
  const batch = Retry.batch([1, 2], send, { backoff: Backoff.constant(0) })
  await expect(Retry.promise(() => Effect.runPromise(batch))).rejects.toThrow("bug")
  expect(calls).toBe(2)
})

const bug = new Error("bug")
const throwBug = () => {
  throw bug
}

/** The errors and defects of a batch that has one item accepted, and then meets `failure`. */
const endingOf = (failure: Effect.Effect<never, string>, onError: () => boolean | Promise<never> = () => true) =>
  Effect.gen(function* () {
    const send = (pending: Array<number>) => (pending.length === 3 ? Effect.succeed(pending.slice(1)) : failure)
    const batch = Retry.batch([1, 2, 3], send, { beforeRetry: ({ error }) => error === undefined || onError() })
    const { reasons } = yield* Effect.flip(Effect.sandbox((yield* TestRetry.trace(batch)).exit))
    return {
      errors: reasons.filter(Cause.isFailReason).map(({ error }) => error),
      defects: reasons.filter(Cause.isDieReason).map(({ defect }) => defect)
    }
  })

it.effect.each([
  ["beforeRetry rejects", endingOf(Effect.fail("busy"), () => Promise.reject(bug))],
  ["beforeRetry throws", endingOf(Effect.fail("busy"), throwBug)],
  ["send both fails and dies", endingOf(Effect.failCause(Cause.combine(Cause.fail("busy"), Cause.die(bug))))]
] as const)("the typed error is still a BatchIncompleteError when %s", ([, ending]) =>
  Effect.map(ending, ({ defects, errors }) => {
    expect(errors).toEqual([expect.any(BatchIncompleteError)])
    expect(errors[0]).toMatchObject({ remaining: [2, 3], cause: "busy" })
    expect(defects).toContain(bug)
  })
)

// Effect turns the failure of `send` into a defect here, so the batch's error may be one too.
it.effect("the remaining items are not lost when send fails and its finalizer dies", () =>
  Effect.map(endingOf(Effect.ensuring(Effect.fail("busy"), Effect.die(bug))), ({ defects, errors }) => {
    const isIncomplete = (value: unknown) => value instanceof BatchIncompleteError
    expect([...errors, ...defects].filter(isIncomplete).map(({ remaining }) => remaining)).toEqual([[2, 3]])
    expect(errors.filter((error) => !isIncomplete(error))).toEqual([])
    expect(defects).toContain(bug)
  })
)
