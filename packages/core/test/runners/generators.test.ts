import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { bad } from "../support/scenario.ts"

const quick = { backoff: Backoff.constant(0) }

/** A generator function that throws on its first `failures` calls, and notes what happens to it. */
const counting = (failures: number, log: Array<unknown>) =>
  function* (from: number) {
    if (log.push("start") <= failures) throw new Error("not yet")
    try {
      log.push(yield from)
      yield from + 1
      throw new Error("broke")
    } finally {
      log.push("closed")
    }
  }

const asAsync = (fn: (from: number) => Generator) =>
  async function* (from: number) {
    yield* fn(from)
  }

type Wrap = (fn: (from: number) => Generator) => (from: number) => Generator | AsyncGenerator

describe.each<[string, Wrap]>([
  ["Retry.wrap, on an async generator,", (fn) => Retry.wrap(asAsync(fn), quick)],
  ["Retry.wrap, on a function that returns one,", (fn) => Retry.wrap((from: number) => asAsync(fn)(from), quick)],
  ["Retry.wrapSync, on an async generator,", (fn) => Retry.wrapSync(asAsync(fn), quick)],
  ["Retry.wrapSync, on a generator,", (fn) => Retry.wrapSync(fn, quick)]
])("%s", (_, wrap) => {
  it("retries until the first item, and not after it", async () => {
    const [log, items]: Array<Array<unknown>> = [[], []]
    const read = async () => {
      for await (const item of wrap(counting(2, log!))(5)) items!.push(item)
    }
    await expect(read()).rejects.toThrow("broke")
    expect([items, log]).toEqual([
      [5, 6],
      ["start", "start", "start", undefined, "closed"]
    ])
  })

  it("starts nothing until it is read, and passes on what its consumer sends, and its leaving", async () => {
    const log: Array<unknown> = []
    const generator = wrap(counting(0, log))(5)
    expect(log).toEqual([])
    await generator.next()
    await generator.next("sent")
    await generator.return(undefined)
    expect(log).toEqual(["start", "sent", "closed"])
  })

  it("gives up with the generator's own error", async () => {
    await expect((async () => wrap(counting(9, []))(5).next())()).rejects.toThrow("not yet")
  })
})

it("both decorators retry an async generator method", async () => {
  class Feed {
    calls = 0

    @Retry.method(quick)
    async *items() {
      if (++this.calls < 3) throw new Error("not yet")
      yield this.calls
    }

    @Retry.methodSync(quick)
    async *more() {
      if (++this.calls < 6) throw new Error("not yet")
      yield this.calls
    }
  }
  const feed = new Feed()
  expect([(await feed.items().next()).value, (await feed.more().next()).value]).toEqual([3, 6])
})

it("the result of Retry.wrap can still be used as a Promise of the generator", async () => {
  const result: Promise<AsyncGenerator> = bad(Retry.wrap(asAsync(counting(1, [])), quick)(5))
  expect(await result.then((generator) => generator.next())).toEqual({ value: 5, done: false })
})

it("a generator that times out is closed when it reaches its first item", async () => {
  const { promise: late, resolve } = Promise.withResolvers<void>()
  const closed = vi.fn()
  async function* slow() {
    try {
      yield await late
    } finally {
      closed()
    }
  }
  const once = Policy.attemptTimeout(Policy.make({ attempts: 1 }), 1)
  await expect(Retry.wrap(slow, once)().next()).rejects.toMatchObject({ _tag: "AttemptTimeoutError" })
  resolve()
  await vi.waitFor(() => expect(closed).toHaveBeenCalledOnce())
})

it("what cannot be retried is refused", () => {
  expect(() => Retry.wrap(bad(counting(0, [])))).toThrow("Retry.wrapSync")
  expect(() => Retry.wrap(asAsync(counting(0, [])), Policy.hedge(Policy.make(), { after: 1 }))).toThrow(
    "cannot be hedged"
  )
})
