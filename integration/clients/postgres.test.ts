// The drivers, query builders and ORMs of PostgreSQL, against a real server.
import { setTimeout as sleep } from "node:timers/promises"
import { beforeAll, describe, expect, it } from "@effect/vitest"
import { Backoff, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"
import pg from "pg"
import postgres from "postgres"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { address, clients, type Database, knexOf, type Open } from "./postgresClients.ts"
import { type Prisma, prismaClient } from "./prisma.ts"
import { type Row, testRows } from "./table.ts"
import { forSuite, freePort, ignore, loseReplyTo, withProxy, withServer } from "./tcp.ts"

const PATIENT = 20_000
const WRITE = "UPDATE account SET balance = balance + 1 WHERE id = 1"
const SERIALIZABLE = "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"

const using = async (open: Open, port: number, use: (db: Database) => Promise<unknown>, patience = PATIENT) => {
  const db = await open(port, patience)
  return use(db).finally(db.close)
}

describe.skipIf(!hasPostgres)("a real server", () => {
  const server = forSuite(postgresServer)

  /** Runs statements on a connection of its own, as another user of the database would. */
  const rival = async (statements: string) => {
    const client = new pg.Client(address(server().port))
    await client.connect()
    return client.query(statements).finally(() => client.end())
  }

  beforeAll(async () => {
    await rival("CREATE TABLE account (id int PRIMARY KEY, balance int); INSERT INTO account VALUES (1, 0), (2, 0)")
  })

  const faultsOf = (client: string, open: Open): Array<Row> => {
    const direct = (use: (db: Database) => Promise<unknown>) => () => using(open, server().port, use)
    const losing = (words: RegExp, use: (db: Database) => Promise<unknown>) => () =>
      withProxy(server().port, (proxy) => {
        loseReplyTo(proxy, words)
        return using(open, proxy.port, use)
      })
    const faults: Array<Omit<Row, "client">> = [
      {
        fault: "a write conflict",
        expected: "unapplied",
        raise: direct((db) =>
          db.transaction(async (query) => {
            await query(SERIALIZABLE)
            await query("SELECT * FROM account")
            await rival(WRITE)
            await query(WRITE)
          })
        )
      },
      {
        fault: "a conflict at COMMIT",
        expected: "unapplied",
        raise: direct((db) =>
          db.transaction(async (query) => {
            await query(SERIALIZABLE)
            await query("SELECT * FROM account")
            await query(WRITE)
            await rival(`BEGIN; ${SERIALIZABLE}; TABLE account; UPDATE account SET balance = 1 WHERE id = 2; COMMIT`)
          })
        )
      },
      {
        fault: "a refused connection",
        expected: "unapplied",
        raise: async () => using(open, await freePort(), (db) => db.query(WRITE))
      },
      { fault: "a lost reply", expected: "transient", raise: losing(/UPDATE account/, (db) => db.query(WRITE)) },
      {
        fault: "a lost reply to COMMIT",
        expected: "transient",
        raise: losing(/\bcommit\b/i, (db) => db.transaction((query) => query(WRITE)))
      },
      {
        fault: "a connection that is ended between statements",
        expected: "transient",
        raise: direct((db) =>
          db.transaction(async (query) => {
            await query("SET application_name = 'doomed'")
            await rival(
              "SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE application_name = 'doomed'"
            )
            await query(WRITE)
          })
        )
      },
      {
        fault: "a statement timeout",
        expected: "transient",
        raise: direct((db) =>
          db.transaction(async (query) => {
            await query("SET LOCAL statement_timeout = 50")
            await query("SELECT pg_sleep(10)")
          })
        )
      },
      {
        fault: "a full pool",
        // Sequelize's pool raises a plain TimeoutError, which proves nothing.
        expected: client === "sequelize" ? "transient" : "unapplied",
        raise: () => using(open, server().port, (db) => db.transaction(() => db.query(WRITE)), 1500)
      },
      {
        fault: "a duplicate key",
        expected: "lasting",
        raise: direct((db) => db.query("INSERT INTO account VALUES (1, 0)"))
      },
      { fault: "a syntax error", expected: "lasting", raise: direct((db) => db.query("SELEKT 1")) }
    ]
    return faults.map((fault) => ({ client, ...fault }))
  }

  const withPrisma = <A>(port: number, use: (prisma: Prisma) => Promise<A>, max = 1) => {
    const prisma = prismaClient({ ...address(port), max })
    return use(prisma).finally(() => prisma.$disconnect())
  }
  const serializable = { isolationLevel: "Serializable", maxWait: PATIENT, timeout: PATIENT }
  const update = async (prisma: Prisma) => prisma.account.update({ where: { id: 1 }, data: { balance: 1 } })

  const ofPrisma: Array<Omit<Row, "client">> = [
    {
      fault: "a model's write conflict",
      expected: "unapplied",
      raise: () =>
        withPrisma(server().port, (prisma) =>
          prisma.$transaction(async (tx) => {
            await tx.account.findMany()
            await rival(WRITE)
            await update(tx)
          }, serializable)
        )
    },
    {
      fault: "a model's lock timeout",
      expected: "unapplied",
      raise: () =>
        using(clients.pg, server().port, (db) =>
          db.transaction(async (query) => {
            await query(WRITE)
            await withPrisma(server().port, async (prisma) => {
              await prisma.$executeRawUnsafe("SET lock_timeout = 20")
              await update(prisma)
            })
          })
        )
    },
    {
      fault: "a model's refused connection",
      expected: "unapplied",
      raise: async () => withPrisma(await freePort(), update)
    },
    {
      fault: "a model's duplicate key",
      expected: "lasting",
      raise: () => withPrisma(server().port, async (prisma) => prisma.account.create({ data: { id: 1, balance: 0 } }))
    },
    {
      fault: "no connection for a transaction",
      expected: "unapplied",
      raise: () =>
        withPrisma(server().port, (prisma) =>
          prisma.$transaction(() => prisma.$transaction(update, { maxWait: 20 }), serializable)
        )
    },
    {
      fault: "an expired transaction",
      expected: "transient",
      raise: () =>
        withPrisma(server().port, (prisma) => prisma.$transaction(() => sleep(200), { maxWait: PATIENT, timeout: 20 }))
    },
    {
      fault: "a transaction that is used after its end",
      expected: "lasting",
      raise: () =>
        withPrisma(server().port, async (prisma) => {
          const { tx } = await prisma.$transaction(async (tx) => ({ tx }), serializable)
          await update(tx)
        })
    }
  ]

  const withPostgresJs = (port: number, options: object, statement: string) => {
    const sql = postgres({ ...address(port), ...options })
    return sql.unsafe(statement).finally(() => sql.end({ timeout: 0 }))
  }

  testRows("PostgreSQL", [
    ...Object.entries(clients).flatMap(([client, open]) => faultsOf(client, open)),
    ...ofPrisma.map((fault) => ({ client: "@prisma/client", ...fault })),
    {
      client: "postgres",
      fault: "its own query timeout",
      expected: "transient",
      raise: () => withPostgresJs(server().port, { query_timeout: 0.2 }, "SELECT pg_sleep(10)")
    },
    {
      client: "postgres",
      fault: "a server that never greets",
      expected: "unapplied",
      raise: () => withServer(ignore, (port) => withPostgresJs(port, { connect_timeout: 0.05 }, WRITE))
    },
    {
      client: "knex",
      fault: "its own query timeout",
      expected: "transient",
      raise: async () => {
        const db = knexOf(server().port, PATIENT)
        return db
          .raw("SELECT pg_sleep(0.5)")
          .timeout(20)
          .finally(() => db.destroy())
      }
    },
    {
      client: "knex",
      fault: "a query timeout, and then a refused connection for cancelling the query",
      expected: "transient",
      raise: async () => {
        const db = knexOf(server().port, PATIENT)
        await db.raw("SELECT 1")
        db.client.connectionSettings.port = await freePort()
        return db
          .raw("SELECT pg_sleep(0.5)")
          .timeout(20, { cancel: true })
          .finally(() => db.destroy())
      }
    }
  ])

  it("Prisma: each of 40 races between two transactions is retried, and applied once", async () => {
    const policy = Policy.transient({ attempts: 20, backoff: Backoff.constant(5) })
    await rival("UPDATE account SET balance = 0")
    await withPrisma(
      server().port,
      async (prisma) => {
        for (let race = 1; race <= 40; race++) {
          let calls = 0
          let arrived = 0
          let release = ignore
          const bothHaveRead = new Promise<void>((resolve) => (release = resolve))
          // Writes to one row conflict at once. Writes to two rows conflict later, often at COMMIT.
          const ids = race % 2 === 0 ? [1, 1] : [1, 2]
          const deposit = (id: number) =>
            prisma.$transaction(async (tx) => {
              calls++
              const { balance } = (await tx.account.findMany()).find((account) => account.id === id)!
              if (++arrived === 2) release()
              await bothHaveRead
              if (race % 4 < 2) await tx.account.update({ where: { id }, data: { balance: balance + 1 } })
              else await tx.$executeRawUnsafe(`UPDATE account SET balance = ${balance + 1} WHERE id = ${id}`)
            }, serializable)
          const retried = (id: number) =>
            Retry.run(Effect.tryPromise({ try: () => deposit(id), catch: (error) => error }), policy)
          await Effect.runPromise(Effect.forEach(ids, retried, { concurrency: 2 }))
          expect(calls).toBeGreaterThan(2)
        }
      },
      2
    )
    expect((await rival("SELECT sum(balance)::int AS total FROM account")).rows).toEqual([{ total: 80 }])
  }, 90_000)
})
