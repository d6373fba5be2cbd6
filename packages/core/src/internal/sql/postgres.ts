// The interceptor for PostgreSQL. After any failure, PostgreSQL refuses every statement until a rollback. This
// remembers the original failure, so that it decides the retry.
import { field } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import { isSqlError, type SqlError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import { endsSavepoint, type Interceptor, probe } from "./connection.ts"
import { diedWhileIdle, mayPass } from "./errors.ts"

const IN_FAILED_TRANSACTION = "25P02"

/** The interceptor for one PostgreSQL transaction. It sends nothing of its own. */
export const postgresInterceptor = (sql: SqlClient): Interceptor => {
  let abortedBy: SqlError | undefined

  const isAftermath = (error: unknown): boolean =>
    diedWhileIdle(sql, error) || (isSqlError(error) && field(error.reason.cause, "code") === IN_FAILED_TRANSACTION)

  const noteFailure = (error: SqlError) =>
    Effect.sync(() => {
      if (mayPass(error)) abortedBy ??= error
    })
  // In an aborted transaction only a rollback to a savepoint can succeed, and that makes the transaction usable again.
  const noteSuccess = Effect.sync(() => void (abortedBy = undefined))

  const noRows = Effect.succeed<[]>([])

  return {
    statement: (text, send) => {
      const noted = send.pipe(Effect.tapError(noteFailure), Effect.tap(noteSuccess))
      // A savepoint's failure can be swallowed: it is recorded, so the next statement or `beforeCommit` reports it.
      return endsSavepoint(text) ? Effect.catchIf(noted, mayPass, () => noRows) : noted
    },
    stream: (rows) => Stream.tapError(rows, noteFailure),
    // Effect checks that the connection is alive before each statement, but not before COMMIT. The probe triggers that.
    beforeCommit: Effect.suspend(() => (abortedBy ? Effect.fail(abortedBy) : probe(sql))),
    abortedBy: () => abortedBy,
    isAftermath
  }
}
