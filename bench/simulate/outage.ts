// A server that can do twice its usual load hangs, crashes, refuses every call for a while, and comes back.
import { Backoff, Budget, Jitter, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"
import { arrivals, simulate, stopwatch } from "./world.ts"

/** When things happen, in milliseconds. */
export const [HANGS, CRASHES, RETURNS, END] = [10_000, 15_000, 25_000, 70_000]
const [PER_SECOND, SERVICE_TIME, QUEUE] = [100, 5, 50]

/** Calls a second that the server can answer. */
export const CAPACITY = 1000 / SERVICE_TIME

const backoff = Backoff.exponential("1 second").pipe(Backoff.capped("8 seconds"))
const plain = Policy.make({ attempts: 8, backoff })
const jittered = Policy.extend(plain, { backoff: Jitter.full(backoff) })

/** The policies that are compared. */
export const policies = () => ({
  "plain retries": plain,
  "full jitter": jittered,
  "jitter and a budget": Policy.budget(jittered, Budget.makeUnsafe())
})

const scenario = (policy: Policy.Policy) =>
  Effect.gen(function* () {
    const elapsed = yield* stopwatch
    const load = Array.from({ length: END / 1000 }, () => 0)
    let [calls, busyUntil, lastRefusal] = [0, 0, 0]

    const call = Effect.suspend(() => {
      const now = elapsed()
      const second = Math.floor(now / 1000)
      calls++
      if (second < load.length) load[second] = (load[second] ?? 0) + 1
      // The crash drops every held call at once, which is what puts their retries in step.
      if (now >= HANGS && now < RETURNS) return Effect.delay(Effect.fail("down"), Math.max(0, CRASHES - now))
      if (busyUntil - now > QUEUE * SERVICE_TIME) {
        lastRefusal = now
        return Effect.fail("overloaded")
      }
      busyUntil = Math.max(busyUntil, now) + SERVICE_TIME
      return Effect.sleep(busyUntil - now)
    })

    const served = yield* arrivals((END / 1000) * PER_SECOND, PER_SECOND, Effect.isSuccess(Retry.run(call, policy)))
    return {
      load,
      runs: served.length,
      calls,
      failed: served.filter((ok) => !ok).length,
      recovery: Math.max(0, lastRefusal - RETURNS)
    }
  })

/** The calls in each second, and the milliseconds from the server's return to the last call that it had to refuse. */
export const outage = (policy: Policy.Policy) => simulate(1, scenario(policy))
