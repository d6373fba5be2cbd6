// Intercepts the statements of one transaction, to find out when the database has aborted it.
import { field, type Work } from "@reprise/schedules/internal"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { CurrentTransformer } from "effect/sql/Statement"
import * as Stream from "effect/Stream"
import type { CommitTracker } from "./commits.ts"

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

/** A dummy statement, which the intercepted connection never sends. */
const PROBE = "SELECT 1 /* is the connection watched? */"

/** Takes the dummy statement through Effect, unseen by the caller's tracer and transformer. */
export const probe = (sql: SqlClient): Effect.Effect<void, SqlError> =>
  Effect.asVoid(sql.unsafe(PROBE)).pipe(
    Effect.provideService(CurrentTransformer, undefined),
    Effect.withTracerEnabled(false)
  )

const intercepted = (
  connection: Connection,
  interceptor: Interceptor,
  { track }: CommitTracker,
  onProbe: () => void
): Connection => {
  const statement = <A>(text: string, send: Effect.Effect<A, SqlError>) =>
    text === PROBE ? Effect.as(Effect.sync(onProbe), [] satisfies []) : interceptor.statement(text, track(text, send))
  const methods: Connection = {
    execute: (text, ...rest) => statement(text, connection.execute(text, ...rest)),
    executeRaw: (text, ...rest) => statement(text, connection.executeRaw(text, ...rest)),
    executeValues: (text, ...rest) => statement(text, connection.executeValues(text, ...rest)),
    executeValuesUnprepared: (text, ...rest) => statement(text, connection.executeValuesUnprepared(text, ...rest)),
    executeUnprepared: (text, ...rest) => statement(text, connection.executeUnprepared(text, ...rest)),
    executeStream: (text, ...rest) =>
      interceptor.stream(Stream.unwrap(track(text, Effect.succeed(connection.executeStream(text, ...rest)))))
  }
  const batch = connection.executeBatch?.bind(connection)
  const optional: Partial<Connection> = batch
    ? { executeBatch: (statements) => statement(statements.map(([text]) => text).join("\n;"), batch(statements)) }
    : {}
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

/** What watches the statements of one transaction. */
export interface Watch {
  readonly interceptor: (connection: Connection) => Interceptor
  readonly tracker: CommitTracker
  /** Called before the body if its statements cannot be intercepted, so that any of them may commit unseen. */
  readonly onBlind: () => void
}

/** Runs the body of a transaction that has just begun, with all its statements going through an interceptor. */
export const intercepting = (sql: SqlClient, body: Work, watch: Watch): Work =>
  Effect.withFiber((fiber) => {
    const blind = Effect.andThen(Effect.sync(watch.onBlind), body)
    const transaction = Context.getOrUndefined(fiber.context, sql.transactionService)
    if (!transaction || typeof field(transaction[0], "execute") !== "function") return blind

    let isWatched = false
    const interceptor = watch.interceptor(transaction[0])
    // Change the pair in place, because Effect finds a transaction's afterCommit callbacks by the pair's identity.
    // Effect's own COMMIT and ROLLBACK, and the pool, keep the plain connection.
    Reflect.set(
      transaction,
      0,
      intercepted(transaction[0], interceptor, watch.tracker, () => void (isWatched = true))
    )
    const watched = body.pipe(
      Effect.catchCause((cause) => Effect.failCause(withoutAftermath(cause, interceptor))),
      Effect.tap(interceptor.beforeCommit)
    )
    // Effect does not promise to read the pair again, so check that it does.
    return Effect.flatMap(probe(sql), () => (isWatched ? watched : blind))
  })
