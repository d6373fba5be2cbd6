// Statements that commit in the middle of a transaction, and errors that hide an effect.
import { describe, expect, it } from "@effect/vitest"
import { Backoff, Classifier, Retry } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Effect } from "effect"
import type { SqlClient } from "effect/sql"
import { counted, eager, testsOn } from "../../packages/core/test/sql/bank.ts"
import { forSuite } from "../clients/tcp.ts"
import { mariadbAt, postgresAt } from "../support/connect.ts"
import { hasMariadb, mariadbServer } from "../support/mariadb.ts"
import { hasPostgres, postgresServer } from "../support/postgres.ts"

const WRITE = "INSERT INTO log VALUES (1)"

const withLog = (sql: SqlClient.SqlClient) =>
  Effect.gen(function* () {
    yield* sql`DROP TABLE IF EXISTS log, spare CASCADE`
    yield* sql`CREATE TABLE log (id int)`
    yield* sql`CREATE TABLE spare (id int)`
    /** Sends the statements, and then, on the first run only, those that fail. */
    const failingOnce = (statements: Array<string>, ...failing: Array<string>) =>
      counted((run) => Effect.forEach(run === 1 ? [...statements, ...failing] : statements, (text) => sql.unsafe(text)))
    return { sql, failingOnce, rows: Effect.map(sql`SELECT id FROM log`, (rows) => rows.length) }
  })

type Test = ReturnType<typeof testsOn<Effect.Success<ReturnType<typeof withLog>>, unknown>>

const testRuns = (test: Test, conflict: string, runs: 1 | 2, programs: Array<Array<string>>) => {
  for (const statements of programs) {
    test(`a conflict after ${statements.join(", ")} is ${runs === 1 ? "not " : ""}retried`, function* (log) {
      const work = log.failingOnce(statements, conflict)
      yield* Effect.ignore(SqlRetry.transaction(work.effect, eager))
      expect([work.runs, yield* log.rows]).toEqual([runs, statements.includes(WRITE) ? 1 : 0])
    })
  }
}

describe.skipIf(!hasMariadb)("on MariaDB", () => {
  const server = forSuite(mariadbServer)
  const test = testsOn(
    Effect.suspend(() => Effect.flatMap(mariadbAt(server().port, { disablePreparedStatements: true }), withLog))
  )
  const conflict = "SIGNAL SQLSTATE '40001' SET MYSQL_ERRNO = 1213"

  testRuns(test, conflict, 1, [
    ...[
      "CHECK TABLE spare",
      "ANALYZE LOCAL TABLE spare",
      "ANALYZE NO_WRITE_TO_BINLOG TABLE spare",
      "RESET QUERY CACHE",
      "CREATE OR REPLACE TEMPORARY SEQUENCE numbers",
      "SET STATEMENT lock_wait_timeout = 5 FOR TRUNCATE spare",
      "BACKUP UNLOCK",
      "INSTALL SONAME 'ha_blackhole'",
      "UNINSTALL SONAME 'ha_blackhole'",
      "SET DEFAULT ROLE NONE",
      "SET PASSWORD = ''",
      "/* it's a note */ TRUNCATE spare",
      "/*!50000 TRUNCATE spare */",
      "SELECT 'a\\''; TRUNCATE spare"
    ].map((statement) => [WRITE, statement]),
    ["CHECK TABLE spare", WRITE],
    ["ROLLBACK", WRITE]
  ])
  testRuns(test, conflict, 2, [
    ...[
      "CACHE INDEX spare IN default",
      "LOAD INDEX INTO CACHE spare",
      "CHANGE MASTER TO MASTER_CONNECT_RETRY = 10",
      "CHECKSUM TABLE spare",
      "ANALYZE SELECT 1",
      "SET STATEMENT lock_wait_timeout = 5 FOR SELECT 1",
      "SELECT '; TRUNCATE spare' -- ; COMMIT",
      "CREATE OR REPLACE TEMPORARY TABLE scratch (id int)",
      "BEGIN NOT ATOMIC DECLARE x INT; BEGIN SET x = 1; END; END"
    ].map((statement) => [WRITE, statement]),
    ["SELECT id FROM log", "CHECK TABLE spare"]
  ])

  for (const [repeatWrites, runs] of [
    [undefined, 1],
    [true, 2]
  ] as const) {
    test(`an outer run with repeatWrites: ${repeatWrites} makes ${runs} after an implicit commit`, function* (log) {
      const work = log.failingOnce([WRITE, "TRUNCATE spare"], conflict)
      yield* Effect.ignore(
        Retry.run(SqlRetry.transaction(work.effect, eager), { repeatWrites, backoff: Backoff.constant(0) })
      )
      expect(work.runs).toBe(runs)
    })
  }
})

describe.skipIf(!hasPostgres)("on PostgreSQL", () => {
  const server = forSuite(postgresServer)
  const setUp = Effect.suspend(() => Effect.flatMap(postgresAt(server().port), withLog))
  const test = testsOn(setUp)
  const raise = (code: string) => `DO $$ BEGIN RAISE SQLSTATE '${code}'; END $$`
  const conflictAtCommit = [
    "CREATE OR REPLACE FUNCTION late() RETURNS trigger AS $$ BEGIN RAISE SQLSTATE '40001'; END $$ LANGUAGE plpgsql",
    "CREATE CONSTRAINT TRIGGER late AFTER INSERT ON spare INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION late()",
    "INSERT INTO spare VALUES (1)"
  ]

  testRuns(test, raise("40001"), 1, [
    [WRITE, "COMMIT AND CHAIN"],
    [WRITE, "-- a note\n end and chain;"],
    [WRITE, "COMMIT"],
    [WRITE, "COMMIT", "BEGIN"],
    ["COMMIT", WRITE]
  ])
  testRuns(test, raise("40001"), 2, [
    ["SELECT id FROM log", "COMMIT AND CHAIN", WRITE],
    ["COMMIT", "BEGIN ISOLATION LEVEL SERIALIZABLE", WRITE],
    ["ROLLBACK AND CHAIN", WRITE],
    [WRITE, "SELECT '\\', '; COMMIT', $a$; END$a$"],
    [WRITE, "CREATE OR REPLACE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT 1; END"],
    [WRITE, "CREATE OR REPLACE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT 1; -- one\nEND"]
  ])

  test("a conflict in COMMIT AND CHAIN itself is retried", function* ({ failingOnce, rows }) {
    const work = failingOnce([WRITE], ...conflictAtCommit, "COMMIT AND CHAIN")
    yield* SqlRetry.transaction(work.effect, eager)
    expect([work.runs, yield* rows]).toEqual([2, 1])
  })

  test("a transaction_timeout is retried", function* ({ failingOnce, rows }) {
    const work = failingOnce([WRITE], raise("25P04"))
    yield* SqlRetry.transaction(work.effect, eager)
    expect([work.runs, yield* rows]).toEqual([2, 1])
  })

  test("Effect's client still says when COMMIT rolled back", function* ({ sql }) {
    const error = yield* Effect.flip(sql.withTransaction(Effect.ignore(sql`SELECT 1 / 0`)))
    expect(error.reason.message, "showsNoCommit in internal/sql/errors.ts needs these words").toContain(
      "COMMIT rolled back"
    )
  })

  test("a limit: a write through postgres_fdw is repeated after a conflict at COMMIT", function* ({ sql, rows }) {
    yield* sql`CREATE EXTENSION postgres_fdw`
    // Both foreign servers are this one. The first to commit keeps its row when the other refuses.
    for (const name of ["a", "b"]) {
      yield* sql.unsafe(
        `CREATE SERVER ${name} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '${server().port}')`
      )
      yield* sql.unsafe(`CREATE USER MAPPING FOR postgres SERVER ${name}`)
      yield* sql.unsafe(`CREATE FOREIGN TABLE ${name}_log (id int) SERVER ${name} OPTIONS (table_name 'log')`)
      yield* sql.unsafe(`CREATE FOREIGN TABLE ${name}_spare (id int) SERVER ${name} OPTIONS (table_name 'spare')`)
    }
    for (const text of conflictAtCommit.slice(0, 2)) yield* sql.unsafe(text)
    for (const [keeps, refuses] of ["ab", "ba"]) {
      const writes = [`INSERT INTO ${keeps}_log VALUES (1)`, `INSERT INTO ${refuses}_spare VALUES (1)`]
      const error = yield* Effect.flip(
        SqlRetry.transaction(
          Effect.forEach(writes, (text) => sql.unsafe(text)),
          eager
        )
      )
      expect(Classifier.unapplied(error)).toBe(true)
    }
    expect(yield* rows).toBe(5)
  })

  it.effect("a limit: a lock timeout in CREATE INDEX CONCURRENTLY looks unapplied, and leaves an index", () =>
    Effect.gen(function* () {
      const { sql } = yield* setUp
      const builder = yield* postgresAt(server().port, { maxConnections: 1 })
      yield* builder`SET lock_timeout = 50`
      const build = builder`CREATE INDEX CONCURRENTLY half ON log (id)`
      const error = yield* sql.withTransaction(Effect.andThen(sql.unsafe(WRITE), Effect.flip(build)))
      const valid = yield* sql`SELECT indisvalid FROM pg_index WHERE indexrelid = 'half'::regclass`.values
      expect([Classifier.unapplied(error), valid]).toEqual([true, [[false]]])
    })
  )
})
