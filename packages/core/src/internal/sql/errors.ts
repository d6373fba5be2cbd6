// What a database's errors say about the transaction in which they happened.
import * as Classifier from "@reprise/schedules/Classifier"
import { field } from "@reprise/schedules/internal"
import type { SqlClient } from "effect/sql/SqlClient"
import { isSqlError, type SqlError } from "effect/sql/SqlError"

/** Whether an error is a SQL failure that another attempt may not meet. */
export const mayPass = (error: unknown): error is SqlError => isSqlError(error) && Classifier.transient(error)

/** The reasons with which a database refuses a COMMIT. */
const refusals = ["SerializationError", "DeadlockError", "LockTimeoutError", "ConstraintError", "UniqueViolation"]

/** Whether the failure of a COMMIT shows that nothing was committed. */
export const showsNoCommit = (error: unknown): boolean => {
  if (!isSqlError(error)) return false
  const { _tag, cause, message } = error.reason
  if (refusals.includes(_tag) || message?.includes("COMMIT rolled back")) return true
  // mysql2 says this of a statement that it never wrote to the connection.
  if (field(cause, "message") === "Can't add new command when connection is in closed state") return true
  // PostgreSQL's own ERROR, as from a deferred trigger, but for the classes that a proxy or a cluster uses for doubt.
  return field(cause, "severity") === "ERROR" && !/^(08|40003|5[78]|XX)/.test(String(field(cause, "code")))
}

/** What Effect says of a connection that died between two statements. On SQLite the same can follow a raw COMMIT. */
export const diedWhileIdle = (sql: SqlClient, error: unknown): boolean =>
  isSqlError(error) &&
  error.message.endsWith("the transaction has already ended") &&
  sql.onDialectOrElse({ pg: () => true, orElse: () => false })
