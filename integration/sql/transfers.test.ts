import { setTimeout as sleep } from "node:timers/promises"
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Jitter, Monitor, Policy, Retry } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Cause, Deferred, Effect, Exit, Fiber, Random } from "effect"
import { SqlClient } from "effect/sql"
import { isSqlError } from "effect/sql/SqlError"
import { hasMariadb, mariadbServer } from "../support/mariadb.ts"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { committed, faultyProxy } from "../support/proxy.ts"
import { mariadbAt, postgresAt } from "../support/connect.ts"

const accounts = 8
const opening = 10_000
const timeout = 250

const nameOf = (exit: Exit.Exit<unknown, unknown>) => {
  if (Exit.isSuccess(exit)) return "success"
  if (Exit.hasDies(exit)) return `defect: ${Cause.pretty(exit.cause)}`
  const error = Cause.squash(exit.cause)
  return isSqlError(error) ? error.reason._tag : (error as Error).name
}

const databases = [
  {
    name: "PostgreSQL",
    isInstalled: hasPostgres,
    server: postgresServer,
    connect: postgresAt,
    begin: "BEGIN ISOLATION LEVEL SERIALIZABLE",
    retried: ["retried SerializationError", "retried ConnectionError"]
  },
  {
    name: "MariaDB",
    isInstalled: hasMariadb,
    server: mariadbServer,
    connect: mariadbAt,
    begin: "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
    // Effect has no reason of its own for mysql2's lost connections.
    retried: ["retried DeadlockError", "retried UnknownError"]
  }
]

const thousandTransfers = (database: (typeof databases)[number], timed: "transaction" | "outer run") =>
  Effect.gen(function* () {
    const counts: Record<string, number> = {}
    const count = (name: string) => void (counts[name] = (counts[name] ?? 0) + 1)

    const server = yield* database.server
    const proxy = yield* faultyProxy(server.port)
    const sql = yield* database.connect(proxy.port, { maxConnections: 20 })
    yield* sql`CREATE TABLE accounts (id int PRIMARY KEY, balance int)`
    for (let id = 1; id <= accounts; id++) yield* sql`INSERT INTO accounts VALUES (${id}, ${opening})`
    // No key: nothing but SqlRetry stands in the way of a second row.
    yield* sql`CREATE TABLE ledger (id int)`

    const transfers = []
    for (let id = 0; id < 1000; id++) {
      const from = yield* Random.nextIntBetween(1, accounts)
      const to = ((from + (yield* Random.nextIntBetween(0, accounts - 2))) % accounts) + 1
      transfers.push({ id, from, to, amount: yield* Random.nextIntBetween(1, 50) })
    }

    // The draws are seeded. Which message meets which draw depends on timing.
    const random = yield* Random.Random
    proxy.rule = async (message) => {
      const [what, chance] = committed(message) ? ["replies to COMMIT", 0.02] : ["other messages", 0.001]
      const draw = random.nextDoubleUnsafe()
      if (draw < chance) {
        count(`${what} dropped`)
        return "drop"
      }
      if (draw < 2 * chance) {
        count(`${what} delayed`)
        await sleep(timeout + 50)
      }
      return undefined
    }

    const halfway = yield* Deferred.make<void>()
    const restart = yield* Deferred.await(halfway).pipe(
      Effect.andThen(server.stop),
      Effect.andThen(Effect.sync(() => count("restarts"))),
      Effect.andThen(server.start),
      Effect.forkChild
    )

    const policy = Policy.make({
      attempts: 10,
      backoff: Backoff.exponential(10).pipe(Backoff.capped(300), Jitter.full),
      monitor: Monitor.on({ Retrying: ({ outcome }) => count(`retried ${nameOf(outcome)}`) })
    })
    const withTimeout = Policy.attemptTimeout(policy, timeout)
    const transact = <E>(body: Effect.Effect<void, E>): Effect.Effect<void, unknown, SqlClient.SqlClient> =>
      timed === "transaction"
        ? SqlRetry.transaction(body, withTimeout)
        : Retry.run(SqlRetry.transaction(body, policy), withTimeout)

    const endings = yield* Effect.forEach(
      transfers,
      ({ id, from, to, amount }) =>
        Effect.gen(function* () {
          if (id === 500) yield* Deferred.succeed(halfway, undefined)
          yield* sql`UPDATE accounts SET balance = balance - ${amount} WHERE id = ${from}`
          yield* sql`UPDATE accounts SET balance = balance + ${amount} WHERE id = ${to}`
          yield* sql`INSERT INTO ledger VALUES (${id})`
        }).pipe(
          transact,
          Effect.provideService(SqlClient.BeginTransaction, database.begin),
          Effect.exit,
          Effect.map(nameOf)
        ),
      { concurrency: 20 }
    ).pipe(Effect.provideService(SqlClient.SqlClient, sql))
    yield* Deferred.succeed(halfway, undefined)
    yield* Fiber.join(restart)

    const audit = yield* database.connect(server.port)
    const ledger = (yield* audit<{ id: number }>`SELECT id FROM ledger`).map((row) => row.id)
    const balances = (yield* audit<{ balance: number }>`SELECT balance FROM accounts ORDER BY id`).map(
      (row) => row.balance
    )
    const applied = new Set(ledger)
    endings.forEach((ending, id) => count(`ended ${ending}, ${applied.has(id) ? "applied" : "not applied"}`))
    if (process.env.REPRISE_COUNTS) console.log(Object.entries(counts).toSorted(([a], [b]) => a.localeCompare(b)))

    expect(balances.reduce((sum, balance) => sum + balance)).toBe(accounts * opening)
    expect(ledger).toHaveLength(applied.size)
    const misreported = endings
      .map((ending, id) => ({ ending, id }))
      .filter(({ ending, id }) => ending !== "CommitUnknownError" && applied.has(id) !== (ending === "success"))
    expect(misreported).toEqual([])

    const expected = balances.map(() => opening)
    for (const { from, to, amount } of transfers.filter(({ id }) => applied.has(id))) {
      expected[from - 1]! -= amount
      expected[to - 1]! += amount
    }
    expect(balances).toEqual(expected)
    expect(endings.filter((ending) => ending.startsWith("defect"))).toEqual([])

    expect(counts["ended success, applied"]).toBeGreaterThan(500)
    expect(Object.keys(counts)).toEqual(
      expect.arrayContaining([
        "replies to COMMIT dropped",
        "replies to COMMIT delayed",
        "other messages dropped",
        "other messages delayed",
        "restarts",
        ...database.retried,
        "retried AttemptTimeoutError",
        "ended CommitUnknownError, applied"
      ])
    )
  }).pipe(Random.withSeed("transfers"))

describe("1,000 transfers through lost messages, delays and a restart are each applied at most once, and truly reported", () => {
  for (const database of databases) {
    for (const timed of ["transaction", "outer run"] as const) {
      it.live.skipIf(!database.isInstalled)(
        `on ${database.name}, with an attempt timeout on the ${timed}`,
        () => thousandTransfers(database, timed),
        240_000
      )
    }
  }
})
