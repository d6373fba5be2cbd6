// The program that check-package.sh runs against each way of installing. It uses every entry point.
import { Backoff, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { RedisBudget } from "@reprise/core/redis"
import { SqlRetry } from "@reprise/core/sql"
import { TestRetry } from "@reprise/core/testing"
import { Effect } from "effect"

const check = (what: string, actual: unknown, expected: unknown): void => {
  if (actual !== expected) throw new Error(`Expected ${what} to be ${String(expected)}, but got ${String(actual)}`)
}

const policy = { backoff: Backoff.linear(1) }
const third = Effect.flatMap(Retry.attempt, ({ number }) => (number < 3 ? Effect.fail("down") : Effect.succeed(number)))
const calls: number = await Effect.runPromise(Retry.run(third, policy))
check("the calls", calls, 3)

const { waits } = await Effect.runPromise(TestRetry.trace(Retry.run(third, policy)))
check("the waits", waits.join(), "1,2")

const statuses = [200, 503]
const retrying = HttpRetry.fetch(policy, { fetch: async () => new Response(null, { status: statuses.pop() ?? 0 }) })
check("the status", (await retrying("http://localhost/")).status, 200)

check("a Redis budget's being an Effect", Effect.isEffect(RedisBudget.make({ key: "consumer" })), true)
check("a transaction's being an Effect", Effect.isEffect(SqlRetry.transaction(third)), true)
console.log("The installed package retries.")
