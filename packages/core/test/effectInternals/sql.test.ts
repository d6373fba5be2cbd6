// What internal/sql relies on that Effect does not make public. Each has a test that Effect still behaves so, and one
// that nothing is retried wrongly if it does not.
import { readFileSync } from "node:fs"
import { describe, expect, it } from "@effect/vitest"
import { SqlRetry } from "@reprise/core/sql"
import { Context, Effect, Exit, Fiber, Latch, Stream } from "effect"
import { Reactivity } from "effect/reactivity"
import { SqlClient, Statement } from "effect/sql"
import type { Connection } from "effect/sql/SqlConnection"
import { ConnectionError, SqlError, UnknownError } from "effect/sql/SqlError"
import { endsSavepoint } from "../../src/internal/sql/connection.ts"
import { diedWhileIdle } from "../../src/internal/sql/errors.ts"
import { counted, eager } from "../sql/bank.ts"

const lost = new SqlError({ reason: new ConnectionError({ cause: undefined }) })
const reworded = new SqlError({ reason: new UnknownError({ cause: undefined, message: "other words" }) })

type Answer = (text: string) => Effect.Effect<unknown, SqlError>
const failing =
  (words: RegExp, error = lost): Answer =>
  (text) =>
    words.test(text) ? Effect.fail(error) : Effect.void

const connectionOf = (answer: Answer, sent: Array<string> = []): Connection => {
  const run = (text: string) => Effect.suspend(() => (sent.push(text), Effect.as(answer(text), [])))
  return {
    execute: run,
    executeRaw: run,
    executeValues: run,
    executeValuesUnprepared: run,
    executeUnprepared: run,
    executeStream: () => Stream.empty
  }
}

/** Effect's own client, over a connection that records its statements. */
const clientOf = (answer: Answer = () => Effect.void, options: Partial<SqlClient.SqlClient.MakeOptions> = {}) =>
  Effect.gen(function* () {
    const sent: Array<string> = []
    const connection = connectionOf(answer, sent)
    const compiler = Statement.makeCompiler({
      dialect: "pg",
      placeholder: (index) => `$${index}`,
      onIdentifier: (name) => name,
      onRecordUpdate: () => ["", []],
      onCustom: () => ["", []]
    })
    const sql = yield* SqlClient.make({
      acquirer: Effect.succeed(connection),
      compiler,
      driver: "test",
      spanAttributes: [],
      releaseSavepoint: (name) => `RELEASE SAVEPOINT ${name}`,
      ...options
    })
    return { sql, sent }
  }).pipe(Effect.provide(Reactivity.layer))

/** How often a transaction runs its body, and the name of its failure. */
const tried = (sql: SqlClient.SqlClient, body: Effect.Effect<unknown, SqlError> = sql`INSERT`) =>
  Effect.gen(function* () {
    const work = counted(() => body)
    const ending = yield* SqlRetry.transaction(work.effect, eager).pipe(
      Effect.provideService(SqlClient.SqlClient, sql),
      Effect.match({ onSuccess: () => "success", onFailure: (error) => error._tag }),
      Effect.catchDefect(() => Effect.succeed("defect"))
    )
    return [work.runs, ending]
  })

describe("Effect still", () => {
  it.effect("takes each statement's connection from a pair that can be altered, and keeps its own for COMMIT", () =>
    Effect.gen(function* () {
      const { sql, sent } = yield* clientOf()
      const diverted: Array<string> = []
      yield* Effect.gen(function* () {
        Reflect.set(
          yield* sql.transactionService,
          0,
          connectionOf(() => Effect.void, diverted)
        )
        yield* sql`INSERT`
        yield* sql.afterCommit(Effect.sync(() => void sent.push("callback")))
      }).pipe(sql.withTransaction) as Effect.Effect<void, SqlError> // withTransaction provides the pair
      expect(diverted, "`intercepting` in sql/connection.ts can no longer replace the connection").toEqual(["INSERT"])
      expect(sent, "altering the pair now disturbs COMMIT or afterCommit").toEqual(["BEGIN", "COMMIT", "callback"])
    })
  )

  it("sends statements only by the methods that are intercepted", () => {
    const source = readFileSync(
      new URL("../../../../node_modules/effect/src/sql/SqlConnection.ts", import.meta.url),
      "utf8"
    )
    const members = /^export interface Connection \{[^]*?^\}/m.exec(source)?.[0].match(/(?<=^ {2}readonly )\w+/gm)
    expect(members?.toSorted(), "add the new method of Connection to `intercepted` in sql/connection.ts").toEqual(
      [...Object.keys(connectionOf(() => Effect.void)), "executeBatch"].toSorted()
    )
  })

  it.effect("names its savepoints effect_sql_N, and dies if it cannot end one", () =>
    Effect.gen(function* () {
      const { sql, sent } = yield* clientOf(failing(/^RELEASE/))
      const exit = yield* Effect.exit(sql.withTransaction(sql.withTransaction(Effect.fail("no"))))
      expect(sent.filter(endsSavepoint), `\`endsSavepoint\` does not know ${sent.join(", ")}`).toHaveLength(2)
      expect(Exit.hasDies(exit), "`lostInCleanup` in sql/transaction.ts expects a defect").toBe(true)
    })
  )

  it.effect("checks the connection before a statement, and says that the transaction has already ended", () =>
    Effect.gen(function* () {
      const { sql } = yield* clientOf(undefined, { isTransaction: () => false })
      const error = yield* Effect.flip(sql.withTransaction(sql`INSERT`))
      expect(diedWhileIdle(sql, error), `\`diedWhileIdle\` does not know "${error.message}"`).toBe(true)
    })
  )

  it.effect("lets a COMMIT finish when it is interrupted", () =>
    Effect.gen(function* () {
      const answered = yield* Latch.make()
      const started = yield* Latch.make()
      let hasFinished = false
      const commit = Effect.all([started.open, answered.await, Effect.sync(() => (hasFinished = true))])
      const { sql } = yield* clientOf((text) => (text === "COMMIT" ? commit : Effect.void))
      const fiber = yield* Effect.forkChild(sql.withTransaction(Effect.void))
      yield* started.await
      fiber.interruptUnsafe()
      yield* Effect.andThen(answered.open, Fiber.await(fiber))
      expect(hasFinished, "sql/transaction.ts expects that COMMIT cannot be interrupted").toBe(true)
    })
  )
})

describe("there is no retry if Effect", () => {
  it.effect("(but there is one today, and the probe is not sent)", () =>
    Effect.gen(function* () {
      const { sql, sent } = yield* clientOf(failing(/INSERT/))
      expect(yield* tried(sql)).toEqual([5, "SqlError"])
      expect(new Set(sent)).toEqual(new Set(["BEGIN", "INSERT", "ROLLBACK"]))
    })
  )

  const changes: Record<string, (pair: SqlClient.TransactionConnection.Service) => unknown> = {
    "freezes the pair": (pair) => Object.freeze([...pair]),
    "does not read the pair again": (pair) => [...pair],
    "keeps something else in place of the pair": ([connection]) => ({ connection })
  }
  for (const [name, change] of Object.entries(changes)) {
    it.effect(name, () =>
      Effect.gen(function* () {
        const { sql } = yield* clientOf(failing(/INSERT/))
        const { transactionService: real, withTransaction } = sql
        const shown = Context.Service<unknown>("shown")
        Object.assign(sql, {
          transactionService: shown,
          withTransaction: (body: Effect.Effect<unknown>) =>
            withTransaction(Effect.flatMap(real, (pair) => Effect.provideService(body, shown, change(pair))))
        })
        expect(yield* tried(sql)).toEqual([1, "SqlError"])
        expect(yield* tried(sql, sql`SELECT`)).toEqual([1, "success"])
      })
    )
  }

  it.effect("runs an afterCommit callback at once, and the answer to COMMIT is lost", () =>
    Effect.gen(function* () {
      const { sql } = yield* clientOf(failing(/COMMIT/))
      Object.assign(sql, { afterCommit: (callback: unknown) => callback })
      expect(yield* tried(sql)).toEqual([1, "CommitUnknownError"])
    })
  )

  it.effect("renames its savepoints, and cannot release one", () =>
    Effect.gen(function* () {
      const { sql } = yield* clientOf(failing(/^RELEASE/), { releaseSavepoint: () => "RELEASE SAVEPOINT other" })
      expect(yield* tried(sql, sql.withTransaction(Effect.void))).toEqual([1, "defect"])
    })
  )

  it.effect("rewords its reports of an ended transaction, or of a COMMIT that rolled back", () =>
    Effect.gen(function* () {
      expect(yield* tried((yield* clientOf(failing(/INSERT/, reworded))).sql)).toEqual([1, "SqlError"])
      expect(yield* tried((yield* clientOf(failing(/COMMIT/, reworded))).sql)).toEqual([1, "CommitUnknownError"])
    })
  )
})
