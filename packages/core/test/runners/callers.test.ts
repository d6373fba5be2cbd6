// What the caller of a runner outside Effect sees: its own stack, and no rejection that it could not handle.
import { getEventListeners } from "node:events"
import { setTimeout as sleep } from "node:timers/promises"
import { describe, expect, it, onTestFinished, vi } from "@effect/vitest"
import { Backoff, Budget, Classifier, Monitor, Policy, Retry, Termination } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, Exit } from "effect"
import { bad } from "../support/scenario.ts"

const policy = Policy.make({ backoff: Backoff.constant(1), retryOn: () => true })
const guarded = policy.pipe(
  Policy.attemptTimeout("1 hour"),
  Policy.deadline("1 hour"),
  Policy.budget(Budget.makeUnsafe())
)
const { signal } = new AbortController()
type Call = () => Promise<never>

describe.each([
  ["at once", false],
  ["after an await", true]
])("the stack of an error thrown %s", (_, awaits) => {
  it.each<[string, (call: Call) => Promise<unknown>]>([
    ["Retry.promise", (call) => Retry.promise(call, policy)],
    ["a signal", (call) => Retry.promise(call, policy, { signal })],
    ["a monitor", (call) => Retry.promise(call, Policy.extend(policy, { monitor: async () => {} }))],
    ["guards", (call) => Retry.promise(call, guarded)],
    ["hedging", (call) => Retry.promise(call, Policy.hedge(guarded, { after: "1 hour" }))],
    ["Retry.wrap", (call) => Retry.wrap(call, guarded)()],
    ["HttpRetry.fetch", (fetch) => HttpRetry.fetch(policy, { fetch })("/")]
  ])("names the caller on every attempt, with %s", async (_, start) => {
    const errors: Array<Error> = []
    const call = async () => {
      if (awaits) await sleep(0)
      errors.push(new Error("down"))
      throw errors.at(-1)
    }
    async function placeOrder() {
      await start(call)
    }
    await expect(placeOrder()).rejects.toThrow("down")
    expect(errors.map((error) => error.stack?.includes("placeOrder"))).toEqual([true, true, true])
  })
})

it("the stack of a blocking function's error names the caller", () => {
  function placeOrder() {
    Retry.sync(() => JSON.parse("{"), policy)
  }
  expect(placeOrder).toThrow(expect.objectContaining({ stack: expect.stringContaining("placeOrder") }))
})

it("any number of runs put one listener on a signal, which aborts them all", async () => {
  const controller = new AbortController()
  const runs = Array.from({ length: 50 }, () =>
    Retry.promise(() => new Promise(() => {}), {}, { signal: controller.signal })
  )
  expect(getEventListeners(controller.signal, "abort")).toHaveLength(1)
  controller.abort("left")
  expect(await Promise.allSettled(runs)).toEqual(runs.map(() => ({ status: "rejected", reason: "left" })))
  expect(getEventListeners(controller.signal, "abort")).toEqual([])
})

describe("no rejection is left unhandled", () => {
  /** Gives a function that lets a moment pass, and lists the unhandled rejections. */
  const watch = () => {
    const stray = vi.fn()
    process.on("unhandledRejection", stray)
    onTestFinished(() => void process.off("unhandledRejection", stray))
    return async () => (await sleep(30), stray.mock.calls)
  }
  const parse = (text: string) => Effect.succeed(JSON.parse(text))
  const isSyntaxError = Exit.die(expect.any(SyntaxError))

  it.each([
    ["directly", () => Retry.wrap(parse, policy)],
    ["through another wrapper", () => Retry.wrap(Retry.wrap(parse, policy), policy)]
  ])("by an Effect function that throws %s, and whose result is run later", async (_, make) => {
    const strays = watch()
    const effect = make()("{")
    expect(await strays()).toEqual([])
    expect(await Effect.runPromiseExit(effect)).toMatchObject(isSyntaxError)
  })

  it("and a function that has once given an Effect is not called again after a throw", async () => {
    const call = vi.fn(parse)
    const wrapped = Retry.wrap(call, policy)
    wrapped("1")
    const effect = wrapped("{")
    await sleep(10)
    expect([await Effect.runPromiseExit(effect), call.mock.calls.length]).toMatchObject([isSyntaxError, 2])
  })

  const rejects = bad(() => Promise.reject(new Error("stray")))
  it.each<[string, Policy.Options]>([
    ["retryOn", { retryOn: rejects }],
    ["Classifier.when", { retryOn: Classifier.when(rejects, "stop") }],
    ["termination", { termination: rejects }],
    ["Termination.either", { termination: Termination.either(rejects) }],
    ["Termination.both", { termination: Termination.both(rejects) }],
    ["Termination.limit", { backoff: Termination.limit(Backoff.constant(0), rejects) }],
    ["Backoff.fromFunction", { backoff: Backoff.fromFunction(rejects) }],
    ["Backoff.select", { backoff: Backoff.select([[rejects, Backoff.constant(0)]], Backoff.constant(0)) }],
    ["Backoff.hinted", { backoff: Backoff.hinted(Backoff.constant(0), { from: rejects }) }],
    ["a monitor's level", { attempts: 1, monitor: Monitor.log({ exhausted: rejects }) }]
  ])("by an async function given as %s", async (_, options) => {
    const strays = watch()
    await expect(Retry.promise(() => Promise.reject(new Error("down")), options)).rejects.toThrow()
    expect(await strays()).toEqual([])
  })
})
