// Stands between the statements of one transaction and its connection, to learn when the database has aborted it.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type * as Stream from "effect/Stream"

/** What one database needs done around the statements of one transaction. */
export interface Interceptor {
  /** Runs a statement, or answers in its place with no rows. */
  readonly statement: <A>(text: string, send: Effect.Effect<A, SqlError>) => Effect.Effect<A | [], SqlError>
  readonly stream: <A>(rows: Stream.Stream<A, SqlError>) => Stream.Stream<A, SqlError>
  /** Fails if the transaction is known to be lost, so that COMMIT is not sent. */
  readonly beforeCommit: Effect.Effect<void, SqlError>
  /** The transient failure that aborted the transaction, if one has. */
  readonly abortedBy: () => SqlError | undefined
  /** Whether an error says only that the transaction had been aborted before. */
  readonly isAftermath: (error: unknown) => boolean
}

/** Whether a statement ends a nested transaction. Effect dies if one fails, which would rule out a retry. */
export const endsSavepoint = (text: string): boolean => /^(ROLLBACK TO|RELEASE) SAVEPOINT effect_sql_/.test(text)

const intercepted = (connection: Connection, { statement, stream }: Interceptor): Connection => {
  const methods: Connection = {
    execute: (text, ...rest) => statement(text, connection.execute(text, ...rest)),
    executeRaw: (text, ...rest) => statement(text, connection.executeRaw(text, ...rest)),
    executeValues: (text, ...rest) => statement(text, connection.executeValues(text, ...rest)),
    executeValuesUnprepared: (text, ...rest) => statement(text, connection.executeValuesUnprepared(text, ...rest)),
    executeUnprepared: (text, ...rest) => statement(text, connection.executeUnprepared(text, ...rest)),
    executeStream: (...query) => stream(connection.executeStream(...query))
  }
  const batch = connection.executeBatch?.bind(connection)
  const optional: Partial<Connection> = batch ? { executeBatch: (statements) => statement("", batch(statements)) } : {}
  // A driver reads fields of its own from the connection, so they are inherited.
  return Object.assign(Object.create(connection), methods, optional)
}

/** A failure with the statements that were refused afterwards left out, as they would hide the reason for a retry. */
const withoutAftermath = (cause: Cause.Cause<unknown>, interceptor: Interceptor): Cause.Cause<unknown> => {
  const abortedBy = interceptor.abortedBy()
  if (!abortedBy) return cause
  const reasons = cause.reasons.filter(
    (reason) =>
      reason._tag === "Interrupt" || !interceptor.isAftermath(reason._tag === "Fail" ? reason.error : reason.defect)
  )
  if (reasons.length === cause.reasons.length) return cause
  // When a finalizer dies, as of a refused statement, Effect makes the failure before it a defect too.
  const others = reasons.filter((reason) => !Cause.isDieReason(reason) || reason.defect !== abortedBy)
  return others.length > 0 ? Cause.fromReasons(others) : Cause.fail(abortedBy)
}

/** Runs the body of a transaction that has just begun, with all its statements going through an interceptor. */
export const intercepting = (sql: SqlClient, body: Work, make: (connection: Connection) => Interceptor): Work =>
  Effect.withFiber((fiber) => {
    const transaction = Context.getUnsafe(fiber.context, sql.transactionService)
    const interceptor = make(transaction[0])
    // Effect makes this pair for each transaction, and finds its afterCommit callbacks by the pair's identity.
    // So it is changed in place. Effect's own COMMIT and ROLLBACK, and the pool, keep the plain connection.
    Object.assign(transaction, [intercepted(transaction[0], interceptor)])
    return body.pipe(
      Effect.catchCause((cause) => Effect.failCause(withoutAftermath(cause, interceptor))),
      Effect.tap(interceptor.beforeCommit)
    )
  })
