import { getEventListeners } from "node:events"
import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, type Event, Retry } from "@reprise/core"
import { Context, Effect, Exit, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { bad, tagsOf } from "../support/scenario.ts"

const backoff = Backoff.constant(0)
const never = () => new Promise<never>(() => {})
const reason = new Error("the caller left")

const watched = () => {
  const events: Array<Event.Event> = []
  const controller = new AbortController()
  return { events, controller, signal: controller.signal, monitor: (event: Event.Event) => events.push(event) }
}

describe("an abort", () => {
  it.effect("during a wait rejects at once with the reason, and there is no further call", () =>
    Effect.gen(function* () {
      const { controller, events, monitor, signal } = watched()
      const call = vi.fn(() => Promise.reject(new Error("down")))
      const context = yield* Effect.context()
      const settled = Promise.allSettled([
        Retry.promise(call, { backoff: Backoff.constant(3000), monitor }, { signal, context })
      ])
      yield* TestClock.adjust(100)
      controller.abort(reason)
      expect(yield* Effect.promise(() => settled)).toEqual([{ status: "rejected", reason }])
      yield* TestClock.adjust("1 hour")
      expect(call).toHaveBeenCalledOnce()
      expect(events).toMatchObject([{ _tag: "Retrying" }, { _tag: "Cancelled", elapsed: 100 }])
    })
  )

  it("during an attempt aborts its signal, and does not wait for it or for a slow monitor", async () => {
    const { controller, signal } = watched()
    let attempt: Retry.PromiseAttempt | undefined
    const run = Retry.promise((given) => ((attempt = given), never()), { monitor: never }, { signal })
    controller.abort(reason)
    await expect(run).rejects.toBe(reason)
    expect(attempt?.signal.reason).toBe(reason)
  })

  it("before the run means no call", async () => {
    const { events, monitor } = watched()
    const call = vi.fn(never)
    await expect(Retry.promise(call, { monitor }, { signal: AbortSignal.abort(reason) })).rejects.toBe(reason)
    expect(call).not.toHaveBeenCalled()
    expect(events).toMatchObject([{ _tag: "Cancelled", attempts: 0 }])
  })

  it.each([1, 2])("from inside attempt %i is not classified, even if the attempt then throws", async (at) => {
    const { controller, events, monitor, signal } = watched()
    const call = ({ number }: Retry.Attempt) => {
      if (number === at) controller.abort(reason)
      throw new Error("down")
    }
    await expect(Retry.promise(call, { backoff, monitor }, { signal })).rejects.toBe(reason)
    expect(tagsOf(events).slice(at - 1)).toEqual(["Cancelled"])
  })

  it("after the run leaves the winning attempt's signal alone, as no listener is left", async () => {
    const { controller, signal } = watched()
    const own = await Retry.promise(async (attempt) => attempt.signal, {}, { signal })
    expect(getEventListeners(signal, "abort")).toEqual([])
    controller.abort()
    expect(own.aborted).toBe(false)
  })
})

describe("promise", () => {
  it("tells a monitor, and a classifier of results, of a first success", async () => {
    const { events, monitor } = watched()
    await Retry.promise(async () => 1, { monitor })
    expect(events).toMatchObject([{ _tag: "Succeeded", outcome: Exit.succeed(1) }])
    expect(await Retry.promise(async ({ number }) => number, { backoff, retryOnResult: (n) => n < 2 })).toBe(2)
  })

  it("gives a usable signal to a first attempt", async () => {
    expect(await Retry.promise(async (attempt) => attempt.signal === attempt.signal && attempt.signal)).toBeInstanceOf(
      AbortSignal
    )
  })

  it("rejects with what a fallback throws", async () => {
    const run = Retry.promise(
      () => Promise.reject(new Error("down")),
      { attempts: 1 },
      { orElse: () => Promise.reject(reason) }
    )
    await expect(run).rejects.toBe(reason)
  })

  it.each([
    [never, { retries: 1 }, {}, 'has no option "retries"'],
    [Promise.resolve(), {}, {}, "what Retry.promise retries must be a function"],
    [never, {}, { attempts: 1 }, 'Retry.promise has no option "attempts"; its options are signal, orElse, context'],
    [never, {}, { signal: new AbortController() }, "signal must be an AbortSignal"],
    [never, {}, { signal: null }, "signal must be an AbortSignal"],
    [never, {}, { context: {} }, "context must be an Effect Context"],
    [never, {}, { orElse: 0 }, "orElse must be a function"]
  ])("rejects a bad setting (%#)", (fn, policy, options, message) =>
    expect(Retry.promise(bad(fn), bad(policy), bad(options))).rejects.toThrow(message)
  )
})

describe("wrap", () => {
  it("keeps this, the arguments, the name and the arity", async () => {
    const counter = {
      calls: 0,
      add: Retry.wrap(
        async function add(this: { calls: number }, a: number, b: number) {
          if (++this.calls < 3) throw new Error("down")
          return a + b
        },
        { backoff }
      )
    }
    expect([await counter.add(1, 2), counter.calls, counter.add.name, counter.add.length]).toEqual([3, 3, "add", 2])
  })

  it.effect("gives an Effect for an Effect, and calls the function for each attempt of each run", () =>
    Effect.gen(function* () {
      const call = vi.fn((id: string) => Effect.fail(`${id} ${call.mock.calls.length}`) as Effect.Effect<never, string>)
      const effect = Retry.wrap(call, { backoff })("user")
      expect([yield* Effect.flip(effect), yield* Effect.flip(effect)]).toEqual(["user 3", "user 6"])
    })
  )

  it("counts a throw before the first Promise as a failed attempt", async () => {
    const call = vi.fn(async () => "ok").mockImplementationOnce(() => JSON.parse("{"))
    const promise = Retry.wrap(call, { backoff })()
    expect(promise).toBeInstanceOf(Promise)
    expect(await promise).toBe("ok")
  })

  it.effect("makes a throw before the first Effect a defect, and calls no more", () =>
    Effect.gen(function* () {
      const call = vi.fn((): Effect.Effect<void> => {
        throw reason
      })
      expect(yield* Effect.exit(Retry.wrap(call, { backoff })().pipe(Effect.asVoid))).toEqual(Exit.die(reason))
      yield* Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 5)))
      expect(call).toHaveBeenCalledOnce()
    })
  )

  it.effect("decorates a method that returns an Effect", () =>
    Effect.gen(function* () {
      class Repository {
        calls = 0
        @Retry.method({ backoff })
        find(id: string) {
          return Effect.failSync(() => `${id} ${++this.calls}`)
        }
      }
      expect(yield* Effect.flip(new Repository().find("user"))).toBe("user 3")
    })
  )

  it("refuses a bad policy, a field and a legacy decoration where they are written", () => {
    expect(() => Retry.wrap(never, { attempts: 0 })).toThrow(RangeError)
    expect(() => Retry.wrap(bad("name"))).toThrow("what is wrapped must be a function")
    expect(() => Retry.method({ attempts: 0 })).toThrow(RangeError)
    expect(() => Retry.method()(bad(undefined), bad({ kind: "field" }))).toThrow("for methods only")
    expect(() => Retry.methodSync()(bad({}), bad("name"))).toThrow("experimentalDecorators, use Retry.wrap")
  })
})

it("reads its options when it is called, though the caller then reuses them", async () => {
  const controller = new AbortController()
  const options = { signal: controller.signal }
  const fn = vi.fn(() => new Promise(() => {}))
  const run = Retry.promise(fn, {}, options)
  options.signal = new AbortController().signal
  controller.abort("left")
  await expect(run).rejects.toBe("left")
  expect(fn).toHaveBeenCalledOnce()
})

it("never returns a result whose signal it has aborted, whenever the abort comes", async () => {
  const endings = new Set<string>()
  for (let ticks = 0; ticks < 8; ticks++) {
    const controller = new AbortController()
    const run = Retry.promise(async ({ signal }) => signal, {}, { signal: controller.signal })
    const ending = run.then(
      (signal) => signal,
      () => undefined
    )
    for (let tick = 0; tick < ticks; tick++) await Promise.resolve()
    controller.abort()
    const signal = await ending
    endings.add(signal ? `returned, aborted: ${signal.aborted}` : "rejected")
  }
  expect([...endings]).toEqual(["rejected", "returned, aborted: false"])
})

it("calls its monitor in a fiber that has the given services, for the closing event too", async () => {
  const Tenant = Context.Reference("Tenant", { defaultValue: () => "none" })
  const seen: Array<unknown> = []
  const monitor = () => seen.push(Fiber.getCurrent()?.getRef(Tenant))
  const fn = vi.fn(async () => "up").mockRejectedValueOnce("down")
  await Retry.promise(fn, { backoff, monitor }, { context: Context.make(Tenant, "ours") })
  expect(seen).toEqual(["ours", "ours"])
})
