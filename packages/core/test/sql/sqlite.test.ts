import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Monitor, Policy } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Deferred, Effect, Exit, Fiber } from "effect"
import { SqlClient } from "effect/sql"
import { account, counted, eager, open, testsOn } from "./bank.ts"

const setUp = Effect.gen(function* () {
  const folder = yield* Effect.acquireRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "reprise-sqlite-"))),
    (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
  )
  const filename = join(folder, "bank.db")
  // Without a write-ahead log, a reader blocks COMMIT.
  const sql = yield* open(SqliteClient.layer({ filename, busyTimeout: 0, disableWAL: true }))
  yield* account(sql).create
  const other = yield* Effect.acquireRelease(
    Effect.sync(() => new DatabaseSync(filename)),
    (other) => Effect.sync(() => other.close())
  )
  const unlocking = Policy.extend(eager, { monitor: Monitor.on({ Retrying: () => other.exec("ROLLBACK") }) })
  return { sql, other, unlocking, ...account(sql) }
})

const test = testsOn(setUp)

describe("a locked database", () => {
  test("is retried at BEGIN", function* ({ other, unlocking, debit, balance }) {
    other.exec("BEGIN IMMEDIATE")
    const work = counted(() => debit)
    yield* SqlRetry.transaction(work.effect, unlocking)
    expect([work.runs, yield* balance]).toEqual([1, 90])
  })

  test("is retried in the body", function* ({ other, unlocking, debit, balance }) {
    other.exec("BEGIN IMMEDIATE")
    const work = counted(() => debit)
    yield* SqlRetry.transaction(work.effect, unlocking).pipe(Effect.provideService(SqlClient.BeginTransaction, "BEGIN"))
    expect([work.runs, yield* balance]).toEqual([2, 90])
  })

  test("is retried at COMMIT", function* ({ other, unlocking, debit, balance }) {
    other.exec("BEGIN; SELECT * FROM account")
    const work = counted(() => debit)
    yield* SqlRetry.transaction(work.effect, unlocking)
    expect([work.runs, yield* balance]).toEqual([2, 90])
  })

  test('is not retried if retryOn says "stop"', function* ({ other, debit, balance }) {
    other.exec("BEGIN; SELECT * FROM account")
    const work = counted(() => debit)
    const error = yield* Effect.flip(SqlRetry.transaction(work.effect, Policy.extend(eager, { retryOn: () => "stop" })))
    expect([error._tag, work.runs, yield* balance]).toEqual(["SqlError", 1, 100])
  })
})

test("a deferred constraint is a plain SqlError, and is not retried", function* ({ sql }) {
  yield* sql`PRAGMA foreign_keys = ON`
  yield* sql`CREATE TABLE staff (id int PRIMARY KEY, boss int REFERENCES staff DEFERRABLE INITIALLY DEFERRED)`
  const work = counted(() => sql`INSERT INTO staff VALUES (1, 2)`)
  const error = yield* Effect.flip(SqlRetry.transaction(work.effect, eager))
  expect(error).toMatchObject({ _tag: "SqlError", reason: { _tag: "ConstraintError" } })
  expect([work.runs, yield* sql`SELECT * FROM staff`]).toEqual([1, []])
})

describe("the caller's own error", () => {
  const reset = Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" })

  test("is not retried, though it looks transient", function* ({ debit, balance }) {
    for (const own of ["declined", reset, { status: 503 }, { isRetryable: true }]) {
      const work = counted(() => Effect.andThen(debit, Effect.fail(own)))
      expect(yield* Effect.flip(SqlRetry.transaction(work.effect, eager))).toBe(own)
      expect([work.runs, yield* balance]).toEqual([1, 100])
    }
  })

  test("is not retried for the sake of Policy.defaults", function* () {
    const work = counted(() => Effect.fail(reset))
    const defaults = Policy.defaults({ retryOn: () => true })
    yield* SqlRetry.transaction(work.effect, eager).pipe(Effect.provide(defaults), Effect.flip)
    expect(work.runs).toBe(1)
  })

  test("is retried, after a rollback, if retryOn says so", function* ({ debit, balance }) {
    const work = counted((run) => Effect.andThen(debit, run < 3 ? Effect.fail(reset) : Effect.void))
    yield* SqlRetry.transaction(work.effect, Policy.extend(eager, { retryOn: (error) => error === reset }))
    expect([work.runs, yield* balance]).toEqual([3, 90])
  })

  test("is rolled back, and stays a defect, if it is one", function* ({ debit, balance }) {
    const work = counted(() => Effect.andThen(debit, Effect.die(reset)))
    const exit = yield* Effect.exit(SqlRetry.transaction(work.effect, eager))
    expect([Exit.hasDies(exit), work.runs, yield* balance]).toEqual([true, 1, 100])
  })
})

test("inside another transaction it runs once, and undoes only its own part", function* ({ sql, debit, balance }) {
  const work = counted(() => Effect.andThen(debit, Effect.fail("stale")))
  const inner = SqlRetry.transaction(work.effect, Policy.extend(eager, { retryOn: () => true }))
  expect(yield* sql.withTransaction(Effect.andThen(debit, Effect.flip(inner)))).toBe("stale")
  expect([work.runs, yield* balance]).toEqual([1, 90])
})

test("an interruption rolls back, and frees the connection", function* ({ debit, balance }) {
  const debited = yield* Deferred.make<void>()
  const body = debit.pipe(Effect.andThen(Deferred.succeed(debited, undefined)), Effect.andThen(Effect.never))
  const fiber = yield* Effect.forkChild(SqlRetry.transaction(body))
  yield* Deferred.await(debited)
  yield* Fiber.interrupt(fiber)
  expect(yield* balance).toBe(100)
})

it("hedging is refused where it is given", () => {
  const hedged = Policy.hedge(eager, { after: 10 })
  expect(() => SqlRetry.transaction(Effect.void, hedged)).toThrow(/cannot hedge/)
  expect(() => SqlRetry.transaction(hedged)).toThrow(TypeError)
})

it("retryOnResult is refused, so a result is never committed and then repeated", () => {
  const picky = Policy.make({ retryOnResult: () => true })
  expect(() => SqlRetry.transaction(Effect.void, picky)).toThrow(/retryOnResult/)
})
