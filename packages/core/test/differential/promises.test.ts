import { it } from "@effect/vitest"
import { Retry } from "@reprise/core"
import { Arbitrary, Context, Effect } from "effect"
import { oneOf } from "../support/arbitrary.ts"
import { compareAll } from "./compare.ts"
import { type Guard, type Plan, plans, policyOf, withEach } from "./policies.ts"
import { functionOf, isRetryable, nameOf, type Script, scripts, storage } from "./promises.ts"

type Call = () => PromiseLike<unknown>
type Runner = (call: Call) => Promise<unknown>

/** Calls again by hand. With no retry, it is the bare call. */
const loop =
  (plan: Plan): Runner =>
  async (call) => {
    for (let attempt = 1; ; attempt++) {
      try {
        // As a rejection, a throw is retried only after the caller has its Promise.
        return await new Promise((resolve) => resolve(call()))
      } catch (error) {
        if (attempt === plan.attempts || !isRetryable(error)) throw error
      }
    }
  }

const observe = (script: Script, runner: Runner, caller: string) =>
  storage.run(caller, async () => {
    const lines: Array<string> = []
    const note = (what: string) => void lines.push(`${what} (${storage.getStore()})`)
    const running = runner(functionOf(script, note))
    note("the caller has its Promise")
    await running.then(
      (value) => note(`resolves with ${nameOf(value)}`),
      (error) => note(`rejects with ${nameOf(error)}`)
    )
    return lines
  })

/** Two callers at once, so that one's store would show in the other's calls. */
const observeTwo = async (script: Script, runner: Runner) =>
  (await Promise.all([observe(script, runner, "one"), observe(script, runner, "two")])).flat()

const guards: Array<Guard> = ["attemptTimeout", "deadline", "hedge", "budget"]

const options = {
  none: undefined,
  signal: { signal: new AbortController().signal },
  context: { context: Context.empty() }
}

const cases = {
  script: scripts,
  plan: plans({ guards, waits: [0, 0, 0, 1], monitors: ["default", "default", "callback", "effect", "promise"] })
}

const compare = (script: Script, plan: Plan, runner: Runner) =>
  Effect.promise(async () => {
    const expected = await observeTwo(script, loop(plan))
    const actual = await observeTwo(script, runner)
    const isRetried = actual.includes("call 2 (one)")
    const [first] = script
    return {
      actual,
      expected,
      reached: {
        ...withEach(guards, plan, isRetried),
        "no guard, with a retry": plan.guards.length === 0 && isRetried,
        "no guard, with no retry": plan.guards.length === 0 && !isRetried,
        "two retries": actual.includes("call 3 (one)"),
        "a rejection": actual.some((line) => line.startsWith("rejects")),
        "a throw before any Promise": first?.form === "sync" && first.throws,
        "a thenable": first?.form === "lazyThenable"
      }
    }
  })

it.live("Retry.promise gives the calls, stores and very values that a plain loop gives", () =>
  compareAll(
    Arbitrary.all({ ...cases, option: oneOf("none", "none", "signal", "context") }),
    ({ option, plan, script }) => {
      const policy = policyOf(plan, isRetryable)
      return compare(script, plan, (call) => Retry.promise(call, policy, options[option]))
    }
  )
)

it.live("Retry.wrap gives the calls, stores and very values that a plain loop gives", () =>
  compareAll(
    // It tells a function of Effects from one of Promises by what it returns, so a plain value is not for it.
    Arbitrary.filter(Arbitrary.all(cases), ({ script }) =>
      script.every(({ form, throws }) => form !== "sync" || throws)
    ),
    ({ plan, script }) => {
      const policy = policyOf(plan, isRetryable)
      return compare(script, plan, (call) => Retry.wrap(call, policy)())
    }
  )
)
