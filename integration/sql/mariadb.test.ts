import { afterAll, beforeAll, describe, expect } from "@effect/vitest"
import { Classifier, Policy, Retry } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Deferred, Effect, Exit, Fiber, Scope, Stream } from "effect"
import type { SqlClient, SqlError } from "effect/sql"
import { TestClock } from "effect/testing"
import { hasMariadb, mariadbServer } from "../support/mariadb.ts"
import { committed, faultyProxy, sent } from "../support/proxy.ts"
import { account, counted, eager, testsOn } from "../../packages/core/test/sql/bank.ts"
import { mariadbAt } from "../support/connect.ts"

type Statement = Effect.Effect<unknown, SqlError.SqlError>

describe.skipIf(!hasMariadb)("on a real MariaDB", () => {
  const scope = Scope.makeUnsafe()
  let server: Effect.Success<typeof mariadbServer>
  beforeAll(async () => void (server = await Effect.runPromise(Scope.provide(mariadbServer, scope))), 120_000)
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

  /** `sql` has one connection, through the proxy, so a leak stops the test. `other` goes straight to the server. */
  const setUp = Effect.gen(function* () {
    const proxy = yield* faultyProxy(server.port)
    const sql = yield* mariadbAt(proxy.port, { maxConnections: 1, disablePreparedStatements: true })
    const other = yield* mariadbAt(server.port)
    yield* other`DROP TABLE IF EXISTS account, log, locks, made`
    yield* account(other).create
    yield* other`CREATE TABLE log (run int)`
    yield* other`CREATE TABLE locks (id int PRIMARY KEY, n int) SELECT seq AS id, 0 AS n FROM seq_1_to_100`

    const lock = (client: SqlClient.SqlClient, id: number) => client`UPDATE locks SET n = n + 1 WHERE id = ${id}`
    /** Makes `victim`, which asks for row 100, lose a real deadlock. The server spares the rival, which has written more. */
    const deadlockIn = <A, E, R>(victim: Effect.Effect<A, E, R>) =>
      Effect.gen(function* () {
        yield* lock(sql, 1)
        const isHeld = yield* Deferred.make<void>()
        const rival = yield* Effect.forEach(
          Array.from({ length: 20 }, (_, index) => 100 - index),
          (id) => lock(other, id)
        ).pipe(
          Effect.andThen(Deferred.succeed(isHeld, undefined)),
          Effect.andThen(lock(other, 1)),
          other.withTransaction,
          Effect.forkChild
        )
        yield* Deferred.await(isHeld)
        return yield* Effect.ensuring(victim, Fiber.await(rival))
      })
    const kill = Effect.gen(function* () {
      const [own] = yield* sql<{ id: number }>`SELECT connection_id() AS id`
      yield* other.unsafe(`KILL ${own!.id}`)
      yield* other`DO sleep(0.2)`
    })
    return {
      proxy,
      sql,
      other,
      lock,
      kill,
      deadlockIn,
      deadlock: deadlockIn(lock(sql, 100)),
      log: (run: number) => sql`INSERT INTO log VALUES (${run})`,
      logged: Effect.map(other`SELECT run FROM log`.values, (rows) => rows.flat()),
      ...account(sql)
    }
  })

  const test = testsOn(setUp)

  test("when nothing is retried, it sends the very bytes of withTransaction", function* ({ sql, proxy, debit }) {
    const wireOf = (effect: Effect.Effect<unknown, unknown, SqlClient.SqlClient>) =>
      Effect.gen(function* () {
        let wire = ""
        proxy.rule = ({ from, text }) => void (wire += from === "client" ? text : "")
        yield* Effect.exit(effect)
        return wire
      })
    const bodies = [debit, Effect.ignore(sql`nonsense`), Effect.fail("no"), sql.withTransaction(debit)]
    for (const body of bodies as Array<Effect.Effect<unknown, unknown>>) {
      const bare = yield* wireOf(sql.withTransaction(body))
      expect(bare).toContain("BEGIN")
      expect(yield* wireOf(SqlRetry.transaction(body, eager))).toBe(bare)
    }
  })

  describe("nothing of an attempt that lost a deadlock is kept", () => {
    const shapes: Record<string, (first: Statement, write: Statement) => Statement> = {
      "a write in ensuring": (first, write) => Effect.ensuring(first, Effect.orDie(write)),
      "a write in onExit": (first, write) => Effect.onExit(first, () => Effect.ignore(write)),
      "a write in tapError": (first, write) =>
        first.pipe(
          Effect.tapError(() => write),
          Effect.andThen(write)
        ),
      "a write after the error is swallowed": (first, write) => Effect.andThen(Effect.ignore(first), write),
      "a write before the error is swallowed": (first, write) => Effect.andThen(write, Effect.ignore(first))
    }
    for (const [name, shape] of Object.entries(shapes)) {
      test(name, function* ({ sql, deadlock, debit, log, logged, balance }) {
        const work = counted((run) => Effect.andThen(debit, shape(run === 1 ? deadlock : Effect.void, log(run))))
        yield* SqlRetry.transaction(work.effect, eager)
        expect([work.runs, yield* logged, yield* balance]).toEqual([2, [2], 90])
        expect(yield* sql`SELECT @@autocommit, @@in_transaction`.values).toEqual([[1, 0]])
      })
    }

    test("a statement that is retried inside", function* ({ sql, lock, deadlockIn, log, logged }) {
      const retried = Retry.run(lock(sql, 100), eager)
      const work = counted((run) => Effect.andThen(run === 1 ? deadlockIn(retried) : retried, log(run)))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([work.runs, yield* logged]).toEqual([2, [2]])
    })

    test("a write that was waiting for the connection", function* ({ sql, lock, deadlockIn, log, logged }) {
      const both = (run: number) => Effect.all([lock(sql, 100), log(run)], { concurrency: 2, mode: "result" })
      const work = counted((run) => (run === 1 ? deadlockIn(both(run)) : both(run)))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([work.runs, yield* logged]).toEqual([2, [2]])
    })

    test("a write after a stream", function* ({ sql, deadlockIn, log, logged }) {
      const read = Stream.runDrain(sql`SELECT * FROM locks WHERE id = 100 FOR UPDATE`.stream)
      const work = counted((run) => Effect.ensuring(run === 1 ? deadlockIn(read) : read, Effect.ignore(log(run))))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([work.runs, yield* logged]).toEqual([2, [2]])
    })

    for (const kind of ["withTransaction", "SqlRetry.transaction"]) {
      test(`inside a nested ${kind}, the outer one retries`, function* ({ sql, deadlock, debit, balance }) {
        const inner = counted((run) => Effect.andThen(debit, run === 1 ? deadlock : Effect.void))
        const nested =
          kind === "withTransaction" ? sql.withTransaction(inner.effect) : SqlRetry.transaction(inner.effect)
        yield* SqlRetry.transaction(Effect.andThen(debit, nested), eager)
        expect([inner.runs, yield* balance]).toEqual([2, 80])
      })
    }
  })

  test("a stream's consumer can write, and afterCommit runs once", function* ({ sql, log, logged }) {
    let told = 0
    const copy = Stream.runForEach(sql<{ id: number }>`SELECT id FROM locks WHERE id < 4`.stream, ({ id }) => log(id))
    yield* SqlRetry.transaction(Effect.andThen(sql.afterCommit(Effect.sync(() => void (told += 1))), copy), eager)
    expect([told, yield* logged]).toEqual([1, [1, 2, 3]])
  })

  test("a lock timeout that the body handles leaves the transaction open", function* ({ sql, other, debit, balance }) {
    const rival = yield* other.reserve
    yield* rival.executeUnprepared("BEGIN; UPDATE locks SET n = 1", [], undefined)
    const work = counted(() => Effect.andThen(Effect.flip(sql`SELECT * FROM locks FOR UPDATE NOWAIT`), debit))
    yield* Effect.ensuring(
      SqlRetry.transaction(work.effect, eager),
      Effect.orDie(rival.executeUnprepared("ROLLBACK", [], undefined))
    )
    expect([work.runs, yield* balance]).toEqual([1, 90])
  })

  test("error 1020, under snapshot isolation, is a conflict", function* ({ sql, other, debit, balance }) {
    yield* sql`SET innodb_snapshot_isolation = ON`
    const work = counted((run) =>
      Effect.gen(function* () {
        const seen = yield* balance
        if (run === 1) yield* account(other).debit
        yield* debit
        return seen
      })
    )
    expect([yield* SqlRetry.transaction(work.effect, eager), work.runs, yield* balance]).toEqual([90, 2, 80])
  })

  test("DDL commits what came before it, so no retry follows", function* ({ sql, proxy, debit, log, balance }) {
    proxy.next(sent("INSERT"), () => "drop")
    const work = counted((run) => Effect.all([debit, sql`CREATE TABLE IF NOT EXISTS made (id int)`, log(run)]))
    const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
    expect([error._tag, work.runs, yield* balance]).toEqual(["SqlError", 1, 90])
  })

  describe("a lost connection", () => {
    for (const statement of ["BEGIN", "UPDATE", "SAVEPOINT", "SELECT balance", "RELEASE"]) {
      test(`at ${statement} is retried`, function* ({ sql, proxy, debit, balance }) {
        const fault = proxy.next(sent(statement), () => "drop")
        expect(yield* SqlRetry.transaction(Effect.andThen(debit, sql.withTransaction(balance)), eager)).toBe(90)
        expect([fault.happened, yield* balance]).toEqual([true, 90])
      })
    }

    test("between two statements is retried", function* ({ kill, debit, balance }) {
      const work = counted((run) => Effect.andThen(run === 1 ? kill : Effect.void, debit))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([work.runs, yield* balance]).toEqual([2, 90])
    })

    test("before COMMIT is written is retried", function* ({ kill, debit, balance }) {
      const work = counted((run) => Effect.andThen(debit, run === 1 ? kill : Effect.void))
      yield* SqlRetry.transaction(work.effect, eager)
      expect([work.runs, yield* balance]).toEqual([2, 90])
    })

    test("in the ROLLBACK after an attempt timeout is retried", function* ({ proxy, debit, balance }) {
      const fault = proxy.next(sent("ROLLBACK"), () => "drop")
      const stall = Effect.andThen(Effect.forkDetach(TestClock.adjust(1000)), Effect.never)
      const work = counted((run) => Effect.andThen(debit, run === 1 ? stall : Effect.void))
      yield* SqlRetry.transaction(work.effect, Policy.attemptTimeout(eager, 1000))
      expect([fault.happened, work.runs, yield* balance]).toEqual([true, 2, 90])
    })

    test("after COMMIT is sent is CommitUnknownError, and applied once", function* ({ proxy, debit, balance }) {
      proxy.next(committed, () => "drop")
      const error = yield* Effect.flip(SqlRetry.transaction(debit, eager))
      expect([error._tag, yield* balance]).toEqual(["CommitUnknownError", 90])
    })
  })

  describe("the classifiers read", () => {
    const kindOf = (error: unknown) => [Classifier.transient(error), Classifier.unapplied(error)]

    test("a statement timeout as transient", function* ({ sql }) {
      const error = yield* Effect.flip(sql`SET STATEMENT max_statement_time = 0.01 FOR SELECT sleep(5) FROM locks`)
      expect([error.reason.cause, kindOf(error)]).toMatchObject([{ errno: 1969 }, [true, false]])
    })

    test("a read-only server and a user's limit as unapplied", function* ({ other }) {
      yield* other`CREATE OR REPLACE USER clerk@localhost WITH MAX_USER_CONNECTIONS 1`
      yield* other`GRANT ALL ON test.* TO clerk@localhost`
      const clerk = yield* mariadbAt(server.port, { username: "clerk" })
      yield* Effect.acquireRelease(other`SET GLOBAL read_only = 1`, () => Effect.orDie(other`SET GLOBAL read_only = 0`))
      const readOnly = yield* Effect.flip(account(clerk).debit)
      expect([readOnly.reason.cause, kindOf(readOnly)]).toMatchObject([{ errno: 1290 }, [true, true]])
      const limited = yield* Effect.flip(Effect.andThen(clerk.reserve, clerk.reserve))
      expect([limited.reason.cause, kindOf(limited)]).toMatchObject([{ errno: 1226 }, [true, true]])
    })

    test("a full pool as unapplied", function* () {
      const full = yield* mariadbAt(server.port, { maxConnections: 1, poolConfig: { waitForConnections: false } })
      expect(kindOf(yield* Effect.flip(Effect.andThen(full.reserve, full.reserve)))).toEqual([true, true])
    })
  })
})
