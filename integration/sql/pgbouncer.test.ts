import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Jitter, Monitor } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Cause, Effect, Exit, Fiber, Latch } from "effect"
import { SqlClient } from "effect/sql"
import pg from "pg"
import { account, counted, eager } from "../../packages/core/test/sql/bank.ts"
import { address, clients, type Open } from "../clients/postgresClients.ts"
import { forSuite, freePort, ignore } from "../clients/tcp.ts"
import { postgresAt } from "../support/connect.ts"
import { hasPgbouncer, pgbouncerBefore } from "../support/pgbouncer.ts"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { committed, faultyProxy, sent } from "../support/proxy.ts"

const kindOf = (error: unknown) => {
  if (Classifier.unapplied(error)) return "unapplied"
  return Classifier.transient(error) ? "transient" : "lasting"
}

const failureOf = (open: Open, port: number, statement: string) =>
  Effect.promise(async () => {
    const db = await open(port, 20_000)
    return db.query(statement).finally(db.close)
  }).pipe(Effect.sandbox, Effect.flip, Effect.map(Cause.squash))

const connected = (config: pg.ClientConfig) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const client = new pg.Client(config).on("error", ignore)
      await client.connect()
      return client
    }),
    (client) => Effect.promise(() => client.end())
  )

describe.skipIf(!hasPostgres || !hasPgbouncer)("through a real PgBouncer", () => {
  const server = forSuite(postgresServer)

  const admin = (port: number, command: string) =>
    Effect.flatMap(connected({ ...address(port), database: "pgbouncer" }), (client) =>
      Effect.promise(() => client.query(command))
    )

  /** Each sets up a fault, and gives the port at which to meet it. */
  const faults = {
    "server conn crashed?": {
      kind: "transient",
      arrange: Effect.gen(function* () {
        const proxy = yield* faultyProxy(server().port)
        proxy.rule = (message) => (sent("pg_sleep")(message) ? "drop" : undefined)
        return yield* pgbouncerBefore(proxy.port)
      })
    },
    "query timeout": {
      kind: "transient",
      arrange: Effect.suspend(() => pgbouncerBefore(server().port, { query_timeout: 0.5 }))
    },
    query_wait_timeout: {
      kind: "unapplied",
      arrange: Effect.gen(function* () {
        const port = yield* pgbouncerBefore(server().port, { default_pool_size: 1, query_wait_timeout: 0.5 })
        const holder = yield* connected(address(port))
        yield* Effect.promise(() => holder.query("BEGIN"))
        return port
      })
    },
    "client_login_timeout|server login has been failing": {
      kind: "unapplied",
      arrange: Effect.flatMap(Effect.promise(freePort), (port) => pgbouncerBefore(port, { client_login_timeout: 0.5 }))
    },
    "is disabled": {
      kind: "unapplied",
      arrange: Effect.suspend(() =>
        Effect.tap(pgbouncerBefore(server().port), (port) => admin(port, "DISABLE postgres"))
      )
    },
    "no more connections allowed": {
      kind: "unapplied",
      arrange: Effect.suspend(() =>
        Effect.tap(pgbouncerBefore(server().port, { max_client_conn: 1 }), (port) => connected(address(port)))
      )
    }
  }

  for (const [words, { kind, arrange }] of Object.entries(faults)) {
    it.live(`"${words}" is ${kind} for each client`, () =>
      Effect.gen(function* () {
        const port = yield* arrange
        const statement = "SELECT pg_sleep(5)"
        const ofEffect = Effect.flatMap(postgresAt(port, { prepare: false }), (sql) => sql.unsafe(statement))
        const others = Object.entries<Open>(clients).map(([name, open]) => [name, failureOf(open, port, statement)])
        const errors: Record<string, unknown> = yield* Effect.all(
          {
            effect: Effect.flip(ofEffect),
            ...(Object.fromEntries(others) as Record<string, Effect.Effect<unknown, unknown>>)
          },
          { concurrency: "unbounded" }
        )
        expect(errors.pg).toMatchObject({ code: "08P01", message: expect.stringMatching(words) })
        for (const [name, error] of Object.entries(errors))
          expect.soft(kindOf(error), `${name}: ${String(error)}`).toBe(kind)
      })
    )
  }

  it.live("an unknown database, and PostgreSQL's own protocol error, are permanent", () =>
    Effect.gen(function* () {
      const port = yield* pgbouncerBefore(server().port)
      const client = yield* connected(address(port))
      const errors = yield* Effect.promise(() =>
        Promise.all([
          new pg.Client({ ...address(port), database: "missing" }).connect().catch((error) => error),
          client.query("SELECT $1::int", [1, 2]).catch((error) => error)
        ])
      )
      expect(errors.map((error) => `${error.code} ${kindOf(error)}`)).toEqual(["08P01 lasting", "08P01 lasting"])
    })
  )

  it.live("a server lost before COMMIT is retried, and one lost after it is an unknown commit", () =>
    Effect.gen(function* () {
      const proxy = yield* faultyProxy(server().port)
      const sql = yield* postgresAt(yield* pgbouncerBefore(proxy.port), { prepare: false })
      const { create, debit, balance } = account(sql)
      yield* create
      proxy.next(sent("UPDATE"), () => "drop")
      proxy.next(committed, () => "drop")
      const work = counted(() => debit)
      const error = yield* SqlRetry.transaction(work.effect, eager).pipe(
        Effect.provideService(SqlClient.SqlClient, sql),
        Effect.flip
      )
      expect([error._tag, work.runs, yield* balance]).toEqual(["CommitUnknownError", 2, 90])
    })
  )

  it.live(
    "of 500 transfers during restarts and crashes, none is applied twice, and only an unknown commit fails",
    () =>
      Effect.gen(function* () {
        const { port, start, stop, crash } = server()
        const pooler = yield* pgbouncerBefore(port, {
          default_pool_size: 8,
          server_login_retry: 0.3,
          query_wait_timeout: 1
        })
        const sql = yield* postgresAt(pooler, { maxConnections: 20, prepare: false })
        yield* sql`CREATE TABLE accounts AS SELECT id, 0 AS balance FROM generate_series(0, 19) id`
        // No key: nothing but SqlRetry stands in the way of a second row.
        yield* sql`CREATE TABLE ledger (id int)`

        // Transfers 100, 200, 300 and 400 each set off an outage, and wait for it to begin.
        const outages = [stop, crash, stop, crash].map((end) => ({
          end,
          due: Latch.makeUnsafe(),
          begun: Latch.makeUnsafe()
        }))
        const saboteur = yield* Effect.forEach(outages, ({ end, due, begun }) =>
          Effect.all([due.await, end, begun.open, Effect.sleep(500), start])
        ).pipe(Effect.forkChild)

        let poolerErrors = 0
        const policy = {
          attempts: 100,
          backoff: Backoff.exponential(20).pipe(Backoff.capped(400), Jitter.full),
          monitor: Monitor.on({
            Retrying: ({ outcome }) => void (poolerErrors += Number(JSON.stringify(outcome).includes("08P01")))
          })
        }
        const transfer = (id: number) =>
          Effect.gen(function* () {
            yield* sql`UPDATE accounts SET balance = balance - 1 WHERE id = ${id % 10}`
            const outage = outages[id / 100 - 1]
            if (outage) yield* Effect.andThen(outage.due.open, outage.begun.await)
            yield* sql`UPDATE accounts SET balance = balance + 1 WHERE id = ${10 + (id % 7)}`
            yield* sql`INSERT INTO ledger VALUES (${id})`
          })
        const ids = Array.from({ length: 500 }, (_, id) => id)
        const exits = yield* Effect.forEach(ids, (id) => Effect.exit(SqlRetry.transaction(transfer(id), policy)), {
          concurrency: 20
        }).pipe(Effect.provideService(SqlClient.SqlClient, sql))
        const failures = exits.filter(Exit.isFailure).map(({ cause }) => Cause.squash(cause) as Error)
        expect(failures.filter(({ name }) => name !== "CommitUnknownError")).toEqual([])
        yield* Fiber.join(saboteur)

        const audit = yield* postgresAt(port)
        const ledger = (yield* audit`SELECT id FROM ledger`.values).flat()
        if (process.env.REPRISE_COUNTS) console.log({ applied: ledger.length, unknown: failures.length, poolerErrors })
        expect(new Set(ledger).size).toBe(ledger.length)
        expect(ids.filter((id) => Exit.isSuccess(exits[id]!) && !ledger.includes(id))).toEqual([])
        const sums = yield* audit`SELECT sum(balance)::int FROM accounts GROUP BY id < 10 ORDER BY 1`.values
        expect(sums.flat()).toEqual([-ledger.length, ledger.length])
        expect(poolerErrors).toBeGreaterThan(0)
      }),
    40_000
  )
})
