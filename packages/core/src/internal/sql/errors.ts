// What a database's errors say about the transaction in which they happened.
import * as Classifier from "@reprise/schedules/Classifier"
import { field } from "@reprise/schedules/internal"
import type { SqlClient } from "effect/sql/SqlClient"
import { isSqlError, type SqlError } from "effect/sql/SqlError"

/** Whether an error is a transient SQL failure, so that another attempt may succeed. */
export const mayPass = (error: unknown): error is SqlError => isSqlError(error) && Classifier.transient(error)

/** The error reasons which mean that the database refused a COMMIT. */
const refusals = ["SerializationError", "DeadlockError", "LockTimeoutError", "ConstraintError", "UniqueViolation"]

/** Whether the failure of a COMMIT shows that nothing was committed. */
export const showsNoCommit = (error: unknown): boolean => {
  if (!isSqlError(error)) return false
  const { _tag, cause, message } = error.reason
  if (refusals.includes(_tag) || message?.includes("COMMIT rolled back")) return true
  // mysql2 gives this message for a statement that it never sent.
  if (field(cause, "message") === "Can't add new command when connection is in closed state") return true
  // An ERROR from PostgreSQL itself, as from a deferred trigger, means a rollback. The exceptions are the SQLSTATEs
  // that a proxy or a cluster uses when the outcome is unknown.
  return field(cause, "severity") === "ERROR" && !/^(08|40003|5[78]|XX)/.test(String(field(cause, "code")))
}

/**
 * Whether an error is Effect's report that a PostgreSQL connection died between two statements. Other databases are
 * left out, because on SQLite the same message can follow a raw COMMIT.
 */
export const diedWhileIdle = (sql: SqlClient, error: unknown): boolean =>
  isSqlError(error) &&
  error.message.endsWith("the transaction has already ended") &&
  sql.onDialectOrElse({ pg: () => true, orElse: () => false })
