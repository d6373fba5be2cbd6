// mysql2, by itself and under knex, against a real MariaDB.
import { beforeAll, describe } from "@effect/vitest"
import knex from "knex"
import mysql from "mysql2/promise"
import { hasMariadb, mariadbServer } from "../support/mariadb.ts"
import { type Row, testRows } from "./table.ts"
import { forSuite, freePort, host, ignore, loseReplyTo, withProxy, withServer } from "./tcp.ts"

const WRITE = "UPDATE account SET balance = balance + 1 WHERE id = 1"

describe.skipIf(!hasMariadb)("a real server", () => {
  const server = forSuite(mariadbServer)
  const address = () => ({ host, port: server().port, user: "root", database: "test" })

  const connected = async (use: (db: mysql.Connection) => Promise<unknown>, options: mysql.ConnectionOptions = {}) => {
    const db = await mysql.createConnection({ ...address(), multipleStatements: true, ...options })
    db.on("error", ignore)
    return use(db).finally(() => db.destroy())
  }
  const run = (statements: string, options?: mysql.ConnectionOptions) =>
    connected((db) => db.query(statements), options)

  const withFullPool = async (options: mysql.PoolOptions) => {
    const pool = mysql.createPool({ ...address(), connectionLimit: 1, ...options })
    await pool.getConnection()
    return Promise.all([pool.query(WRITE), pool.query(WRITE)]).finally(() => pool.end())
  }

  beforeAll(async () => {
    await run(`CREATE TABLE account (id int PRIMARY KEY, balance int); INSERT INTO account VALUES (1, 0), (2, 0);
      CREATE USER clerk@localhost, single@localhost; ALTER USER single@localhost WITH MAX_USER_CONNECTIONS 1;
      GRANT ALL ON test.* TO clerk@localhost, single@localhost`)
  })

  const faults: Array<Omit<Row, "client">> = [
    {
      fault: "a deadlock",
      expected: "unapplied",
      raise: () =>
        connected((one) =>
          connected(async (two) => {
            const other = "UPDATE account SET balance = balance + 1 WHERE id = 2"
            await one.query(`BEGIN; ${WRITE}`)
            await two.query(`BEGIN; ${other}`)
            await Promise.all([one.query(other), two.query(WRITE)])
          })
        )
    },
    {
      fault: "a write conflict under snapshot isolation",
      expected: "unapplied",
      raise: () =>
        connected(async (db) => {
          await db.query("SET innodb_snapshot_isolation = ON; BEGIN; SELECT * FROM account")
          await run(WRITE)
          await db.query(WRITE)
        })
    },
    {
      fault: "a lock, after an earlier statement of the call was committed",
      expected: "transient",
      raise: () =>
        connected(async (rival) => {
          await rival.query(`BEGIN; ${WRITE}`)
          await run(`SET innodb_lock_wait_timeout = 0; UPDATE account SET balance = balance + 1 WHERE id = 2; ${WRITE}`)
        })
    },
    { fault: "a refused connection", expected: "unapplied", raise: async () => run(WRITE, { port: await freePort() }) },
    {
      fault: "a server that never greets",
      expected: "unapplied",
      raise: () => withServer(ignore, (port) => run(WRITE, { port, connectTimeout: 50 }))
    },
    {
      fault: "a lost reply",
      expected: "transient",
      raise: () =>
        withProxy(server().port, (proxy) => {
          loseReplyTo(proxy, /UPDATE/)
          return run(WRITE, { port: proxy.port })
        })
    },
    { fault: "a killed connection", expected: "transient", raise: () => run("KILL CONNECTION_ID()") },
    {
      fault: "a closed connection",
      expected: "transient",
      raise: () =>
        withProxy(server().port, (proxy) => {
          loseReplyTo(proxy, /UPDATE/)
          return connected((db) => db.query(WRITE).catch(() => db.query("ROLLBACK")), { port: proxy.port })
        })
    },
    {
      fault: "its own timeout",
      expected: "transient",
      raise: () => connected((db) => db.query({ sql: "SELECT SLEEP(5)", timeout: 20 }))
    },
    {
      fault: "a statement timeout",
      expected: "transient",
      raise: () => run("SET STATEMENT max_statement_time = 0.02 FOR SELECT SLEEP(5) FROM account")
    },
    { fault: "a full pool", expected: "unapplied", raise: () => withFullPool({ waitForConnections: false }) },
    { fault: "a full queue", expected: "unapplied", raise: () => withFullPool({ queueLimit: 1 }) },
    {
      fault: "a user's limit",
      expected: "unapplied",
      raise: () => connected(() => run(WRITE, { user: "single" }), { user: "single" })
    },
    {
      fault: "a read-only server",
      expected: "unapplied",
      raise: async () => {
        await run("SET GLOBAL read_only = ON")
        return run(WRITE, { user: "clerk" }).finally(() => run("SET GLOBAL read_only = OFF"))
      }
    },
    { fault: "a duplicate key", expected: "lasting", raise: () => run("INSERT INTO account VALUES (1, 0)") },
    { fault: "a wrong password", expected: "lasting", raise: () => run(WRITE, { user: "clerk", password: "wrong" }) }
  ]

  testRows("MariaDB", [
    ...faults.map((fault) => ({ client: "mysql2", ...fault })),
    {
      client: "knex",
      fault: "a closed connection",
      expected: "transient",
      raise: () =>
        withProxy(server().port, (proxy) => {
          loseReplyTo(proxy, /UPDATE/)
          const connection = { ...address(), port: proxy.port }
          const db = knex({ client: "mysql2", connection, log: { warn: ignore, error: ignore } })
          return db.transaction((tx) => tx.raw(WRITE).catch(() => tx.raw("SELECT 1"))).finally(() => db.destroy())
        })
    }
  ])
})
