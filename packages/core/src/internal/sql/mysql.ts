// The interceptor for MySQL and MariaDB. After a deadlock they end the transaction, so each later statement would
// commit by itself. This refuses those statements, as PostgreSQL does. It changes no setting of the connection.
import { field } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import type { Connection } from "effect/sql/SqlConnection"
import { isSqlError, SerializationError, SqlError, UnknownError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import { endsSavepoint, type Interceptor } from "./connection.ts"
import { mayPass } from "./errors.ts"

/** The bit of an OK packet's status that says that a transaction is open. */
const SERVER_STATUS_IN_TRANS = 1

const REFUSED = "The statement was not sent, because the database has rolled the transaction back"

const refusal = () => new SqlError({ reason: new UnknownError({ message: REFUSED, cause: undefined }) })

/**
 * Replaces a failure that we did not see, because its statement was interrupted or its stream has yet to deliver it.
 */
const unseenConflict = () =>
  new SqlError({
    reason: new SerializationError({ message: "The database rolled the transaction back", cause: undefined })
  })

/** The interceptor for one MySQL transaction. `hasEnded` says whether a statement, such as DDL, has ended it. */
export const mysqlInterceptor = (connection: Connection, hasEnded: () => boolean): Interceptor => {
  // The driver also runs one statement at a time, but once a statement is in its queue we can no longer refuse it.
  const oneAtATime = Semaphore.makeUnsafe(1)
  /** A failure that may have ended the transaction. For a lock timeout that depends on the server's settings. */
  let suspect: SqlError | undefined
  let abortedBy: SqlError | undefined
  let openStreams = 0

  const isOpen = connection.executeRaw("DO 0", []).pipe(
    Effect.map((ok) => (Number(field(ok, "serverStatus")) & SERVER_STATUS_IN_TRANS) !== 0),
    Effect.catch((error) => {
      suspect ??= error
      return Effect.succeed(false)
    })
  )

  /** Asks the server whether the transaction is still open, if there is reason to doubt it. */
  const settleDoubt = Effect.gen(function* () {
    if (abortedBy || hasEnded() || (!suspect && openStreams === 0)) return
    if (yield* isOpen) suspect = undefined
    else abortedBy = suspect ?? unseenConflict()
  })

  const noteFailure = (cause: Cause.Cause<SqlError>) =>
    Effect.sync(() => {
      const error = Cause.squash(cause)
      if (mayPass(error)) suspect = error
      else if (Cause.hasInterrupts(cause)) suspect ??= unseenConflict()
    })

  const abort = (error: SqlError) =>
    Effect.sync((): [] => {
      abortedBy = error
      return []
    })

  const statement = <A>(text: string, send: Effect.Effect<A, SqlError>) =>
    Effect.gen(function* () {
      yield* settleDoubt
      // The rollback removed the savepoints too, so a statement that ends one is skipped.
      if (abortedBy) return endsSavepoint(text) ? ([] satisfies []) : yield* refusal()
      if (endsSavepoint(text)) return yield* Effect.catchIf(send, mayPass, abort)
      return yield* Effect.onError(send, noteFailure)
    }).pipe((work) => oneAtATime.withPermit(work))

  const countStream = Effect.sync(() => void (openStreams += 1))
  const closeStream = Effect.sync(() => {
    openStreams -= 1
    // A stream that its consumer left early may have failed unseen.
    suspect ??= unseenConflict()
  })
  // A stream holds the semaphore only while it starts, because its consumer may run other statements.
  const openStream = Effect.acquireRelease(statement("", countStream), () => closeStream, { interruptible: true })

  return {
    statement,
    stream: (rows) => Stream.unwrap(Effect.as(openStream, Stream.onError(rows, noteFailure))),
    beforeCommit: oneAtATime.withPermit(
      Effect.flatMap(settleDoubt, () => (abortedBy ? Effect.fail(abortedBy) : Effect.void))
    ),
    abortedBy: () => abortedBy,
    isAftermath: (error) => isSqlError(error) && error.reason.message === REFUSED
  }
}
