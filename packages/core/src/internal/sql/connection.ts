// Intercepts the statements of one transaction, to find out when the database has aborted it.
import type { Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import type * as Stream from "effect/Stream"

/** The database-specific handling of one transaction's statements. */
export interface Interceptor {
  /** Runs a statement, or skips it and returns no rows. */
  readonly statement: <A>(text: string, send: Effect.Effect<A, SqlError>) => Effect.Effect<A | [], SqlError>
  readonly stream: <A>(rows: Stream.Stream<A, SqlError>) => Stream.Stream<A, SqlError>
  /** Fails if the transaction is known to be lost, so that COMMIT is not sent. */
  readonly beforeCommit: Effect.Effect<void, SqlError>
  /** The transient failure that aborted the transaction, if one has. */
  readonly abortedBy: () => SqlError | undefined
  /** Whether an error merely reports that the transaction was already aborted. */
  readonly isAftermath: (error: unknown) => boolean
}

/** Whether a statement ends a nested transaction. Effect turns its failure into a defect, which is never retried. */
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
  // Inherit from the connection, because a driver reads its own fields from it.
  return Object.assign(Object.create(connection), methods, optional)
}

/** Removes the "already aborted" errors from a cause, because they would hide the retryable error that came first. */
const withoutAftermath = (cause: Cause.Cause<unknown>, interceptor: Interceptor): Cause.Cause<unknown> => {
  const abortedBy = interceptor.abortedBy()
  if (!abortedBy) return cause
  const reasons = cause.reasons.filter(
    (reason) =>
      reason._tag === "Interrupt" || !interceptor.isAftermath(reason._tag === "Fail" ? reason.error : reason.defect)
  )
  if (reasons.length === cause.reasons.length) return cause
  // When a finalizer dies, say on a refused statement, Effect turns the original failure into a defect too. Drop that.
  const others = reasons.filter((reason) => !Cause.isDieReason(reason) || reason.defect !== abortedBy)
  return others.length > 0 ? Cause.fromReasons(others) : Cause.fail(abortedBy)
}

/** Runs the body of a transaction that has just begun, with all its statements going through an interceptor. */
export const intercepting = (sql: SqlClient, body: Work, make: (connection: Connection) => Interceptor): Work =>
  Effect.withFiber((fiber) => {
    const transaction = Context.getUnsafe(fiber.context, sql.transactionService)
    const interceptor = make(transaction[0])
    // Change the pair in place, because Effect finds a transaction's afterCommit callbacks by the pair's identity.
    // Effect's own COMMIT and ROLLBACK, and the pool, keep the plain connection.
    Object.assign(transaction, [intercepted(transaction[0], interceptor)])
    return body.pipe(
      Effect.catchCause((cause) => Effect.failCause(withoutAftermath(cause, interceptor))),
      Effect.tap(interceptor.beforeCommit)
    )
  })
