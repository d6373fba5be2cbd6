import { EventEmitter } from "node:events"
import { describe, expect, it, vi } from "@effect/vitest"
import { Backoff, DeadlineExceededError, type Event, Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Cause, Deferred, Effect, Exit, Fiber, Layer, Stream } from "effect"
import { afterEach, beforeEach } from "vitest"
import { bad } from "../support/scenario.ts"

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const down = new Error("down")
const patient = Policy.make({ attempts: 100, backoff: Backoff.constant(100) })
const sleep = (millis: number) => new Promise((resolve) => setTimeout(resolve, millis))
const never = () => new Promise<never>(() => {})

/** What a Promise comes to, and when. Time then goes on for an hour. */
const settled = async (work: Promise<unknown>) => {
  const start = performance.now()
  const ending = work.catch((error: unknown) => error).then((value) => ({ value, at: performance.now() - start }))
  await vi.advanceTimersByTimeAsync(3_600_000)
  return ending
}

/** Each way to retry a call. */
const runners: Array<[string, (call: () => Promise<unknown>) => Promise<unknown>]> = [
  ["Retry.promise", (call) => Retry.promise(call, patient)],
  ["Retry.wrap", (call) => Retry.wrap(async () => call(), patient)()],
  [
    "HttpRetry.fetch",
    (call) => HttpRetry.fetch(Policy.extend(patient, { retryOn: () => true }), { fetch: bad(call) })("https://a.test")
  ],
  [
    "Retry.run",
    (call) => Effect.runPromise(Retry.run(Effect.tryPromise({ try: call, catch: (error) => error }), patient))
  ],
  [
    "Retry.stream",
    (call) =>
      Effect.runPromise(
        Stream.runDrain(
          Retry.stream(Stream.fromEffect(Effect.tryPromise({ try: call, catch: (error) => error })), patient)
        )
      )
  ]
]

/** Three nested helpers, each of which awaits before it goes on. */
const nested = (innermost: () => Promise<unknown>) => {
  const helper = (inner: () => Promise<unknown>) => () => Retry.promise(() => sleep(1).then(inner), patient)
  return helper(helper(innermost))
}

describe.each(runners)("%s, inside nested helpers,", (name, run) => {
  it("ends with its real error when no time is left for a wait, and makes no later call", async () => {
    const calls: Array<number> = []
    const call = () => (calls.push(performance.now()), Promise.reject(down))
    const { at, value } = await settled(
      Retry.within(
        { deadline: 450 },
        nested(() => run(call))
      )
    )
    expect([value, calls.length]).toEqual([down, 5])
    expect(at).toBeLessThanOrEqual(450)
  })

  it("is cut short at the deadline, and its real error is the cause", async () => {
    let calls = 0
    const call = () => (++calls === 1 ? Promise.reject(down) : never())
    const { at, value } = await settled(
      Retry.within(
        { deadline: 450 },
        nested(() => run(call))
      )
    )
    expect(value).toBeInstanceOf(DeadlineExceededError)
    expect([Object(value).cause, at, calls]).toEqual([down, 450, 2])
  })

  it.each([0, -100])("makes no call under a deadline of %i", async (deadline) => {
    const call = vi.fn(never)
    const { value } = await settled(Retry.within({ deadline }, () => run(call)))
    expect(value).toBeInstanceOf(DeadlineExceededError)
    expect(call).not.toHaveBeenCalled()
  })

  it("stops when the signal aborts", async () => {
    const [controller, call] = [new AbortController(), vi.fn(() => Promise.reject(down))]
    setTimeout(() => controller.abort("gone"), 150)
    const { at, value } = await settled(
      Retry.within({ signal: controller.signal }, () => sleep(1).then(() => run(call)))
    )
    expect([at, call.mock.calls.length]).toEqual([150, 2])
    if (!/run|stream/.test(name)) expect(value).toBe("gone")
  })

  it("has the services", async () => {
    const events: Array<Event.Event> = []
    const context = Effect.runSync(
      Effect.scoped(Layer.build(Policy.defaults({ monitor: (event) => events.push(event) })))
    )
    await settled(Retry.within({ context }, () => sleep(1).then(() => run(async () => new Response()))))
    expect(events.map(({ _tag }) => _tag)).toEqual(["Succeeded"])
  })
})

it("the function itself is not interrupted, and can answer", async () => {
  const handler = () => Retry.promise(never).catch(() => sleep(50).then(() => "sorry"))
  expect(await settled(Retry.within({ deadline: 100 }, handler))).toEqual({ value: "sorry", at: 150 })
})

it("an Effect gets the deadline as a defect, unless its type has that error", async () => {
  const exitUnder = async (policy: Policy.Policy<unknown, unknown, unknown>) =>
    (await settled(Retry.within({ deadline: 100 }, () => Effect.runPromiseExit(Retry.run(Effect.never, policy))))).value
  expect(Exit.hasDies(bad(await exitUnder(patient)))).toBe(true)
  expect(Cause.hasFails(Object(await exitUnder(Policy.deadline(patient, 5000))).cause)).toBe(true)
})

it("an inner within can shorten the deadline but not lengthen it, and Retry.detached is free of it", async () => {
  const inner = (deadline: number) =>
    Retry.within({ deadline: 100 }, () => Retry.within({ deadline }, () => Retry.promise(never)))
  expect([(await settled(inner(50))).at, (await settled(inner(500))).at]).toEqual([50, 100])
  const free = Retry.detached(
    Retry.run(
      Effect.as(
        Effect.promise(() => sleep(200)),
        "done"
      )
    )
  )
  expect((await settled(Retry.within({ deadline: 100 }, () => Effect.runPromise(free)))).value).toBe("done")
})

it("blocking code starts no attempt after the deadline, and no wait that would pass it", async () => {
  const call = vi.fn(() => {
    throw down
  })
  await expect(Retry.within({ deadline: 50 }, () => Retry.sync(call, patient))).rejects.toBe(down)
  await expect(Retry.within({ deadline: 0 }, () => Retry.sync(call, patient))).rejects.toThrow("not started")
  expect(call).toHaveBeenCalledOnce()
})

it.each([
  ["with limits of its own", (fn: () => Promise<unknown>) => Retry.within({ deadline: 5000 }, fn)],
  ["with none", (fn: () => Promise<unknown>) => fn()]
])("a request %s, whose fiber another request wakes, gets nothing of that one's", async (_, request) => {
  const [woken, controller] = [Deferred.makeUnsafe<void>(), new AbortController()]
  const slow = Retry.run(
    Effect.as(
      Effect.promise(() => sleep(300)),
      "done"
    )
  )
  const waiting = request(() => Effect.runPromise(Effect.andThen(Deferred.await(woken), slow)))
  const bus = new EventEmitter().on("wake", () => Deferred.doneUnsafe(woken, Exit.void))
  await Retry.within({ deadline: 10, signal: controller.signal }, () => Retry.promise(async () => bus.emit("wake")))
  controller.abort()
  expect((await settled(waiting)).value).toBe("done")
})

describe("a POST that follows an await, with no signal passed down,", () => {
  const postsUnder = async (
    run: (job: () => Promise<unknown>) => Promise<unknown>,
    answer: () => Promise<Response>
  ) => {
    const server = vi.fn(answer)
    const post = () => HttpRetry.fetch({}, { fetch: server })("https://a.test", { method: "POST" })
    await settled(
      run(() =>
        sleep(1)
          .then(post)
          .then(() => Promise.reject(down))
      )
    )
    return server.mock.calls.length
  }
  const [timed, job] = [Policy.attemptTimeout(Policy.make(), 50), Policy.make({ repeatWrites: false })]

  it("is not repeated by a timeout inside within, and is not seen outside it", async () => {
    expect(await postsUnder((fn) => Retry.within({}, () => Retry.promise(fn, timed)), never)).toBe(1)
    expect(await postsUnder((fn) => Retry.promise(fn, timed), never)).toBe(3)
  })

  it.each<[string, (fn: () => Promise<unknown>) => Promise<unknown>]>([
    ["Retry.promise", (fn) => Retry.promise(fn, job)],
    ["Retry.wrap", (fn) => Retry.wrap(fn, job)()],
    [
      "Retry.run and within",
      (fn) =>
        Effect.runPromise(
          Retry.run(
            Effect.tryPromise(() => Retry.within({}, fn)),
            job
          )
        )
    ]
  ])("is sent once under repeatWrites: false, by %s", async (_, run) => {
    expect(await postsUnder(run, async () => new Response())).toBe(1)
  })
})

describe("an Effect inside", () => {
  const inTime = async (effect: Effect.Effect<unknown, unknown>) =>
    (await settled(Retry.within({ deadline: 100 }, () => Effect.runPromise(effect)))).value

  it("still runs its finalizer's run after the deadline", async () => {
    const release = vi.fn()
    await inTime(Effect.ensuring(Retry.run(Effect.never), Retry.run(Effect.sync(release))))
    expect(release).toHaveBeenCalledOnce()
  })

  it("has its fallback, though a run inside it was cut short", async () => {
    expect(await inTime(Retry.runOrElse(Retry.run(Effect.never), {}, () => Effect.succeed("fallback")))).toBe(
      "fallback"
    )
  })

  it("keeps the rest of its batch", async () => {
    const send = (items: Array<number>) => (items.length > 1 ? Effect.succeed(items.slice(1)) : Effect.never)
    expect(Object(await inTime(Retry.batch([1, 2], send, { backoff: Backoff.constant(1) }))).remaining).toEqual([2])
  })

  it("keeps the fibers that it forks", async () => {
    const forked = Retry.run(
      Effect.forkChild(
        Effect.as(
          Effect.promise(() => sleep(10)),
          "done"
        )
      )
    )
    expect(await inTime(Effect.flatMap(forked, Fiber.join))).toBe("done")
  })

  it("is interrupted by the signal while its stream is silent", async () => {
    const controller = new AbortController()
    setTimeout(() => controller.abort(), 50)
    const drained = () => Effect.runPromiseExit(Stream.runDrain(Retry.stream(Stream.never)))
    expect((await settled(Retry.within({ signal: controller.signal }, drained))).at).toBe(50)
  })
})

it("a wrapped function works with plain options", async () => {
  const wrapped = Retry.wrap(async () => "done", { repeatWrites: false })
  expect([
    await wrapped(),
    await Retry.within(
      {},
      Retry.wrap(async () => "done")
    )
  ]).toEqual(["done", "done"])
})

it("a bad option is refused", async () => {
  await expect(Retry.within({ deadline: NaN }, never)).rejects.toThrow("deadline must be a duration")
  await expect(Retry.within(bad({ timeout: 5 }), never)).rejects.toThrow('no option "timeout"')
})
