import { piped, type Work } from "@reprise/schedules/internal"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import type { NoInfer } from "effect/Types"
import type { CommitUnknownError } from "./Errors.ts"
import { settingsFor } from "./internal/policy/settings.ts"
import * as Transactions from "./internal/sql/transaction.ts"
import type * as Policy from "./Policy.ts"

/** The errors that a transaction can add to your own. */
type Failure = SqlError | CommitUnknownError

/**
 * Runs an Effect in a transaction, and retries the whole transaction when that is safe. That is after a conflict, such
 * as a deadlock, or a temporary SQL failure before COMMIT. It supports PostgreSQL, MySQL, MariaDB and SQLite.
 *
 * If the answer to COMMIT is lost, it does not retry, and fails with `CommitUnknownError`. Once COMMIT is sent, the
 * timeouts of the runs around it wait for the answer. Inside another transaction it makes only one attempt.
 *
 * Your `retryOn` can add errors to retry. To prevent a built-in retry it must return `"stop"`, as `false` is not
 * enough. The `retryOn` of `Policy.defaults` is not used. A policy with hedging or `retryOnResult` throws, because
 * either could commit twice.
 *
 * @example
 * Effect.gen(function* () {
 *   const sql = yield* SqlClient.SqlClient
 *   yield* sql`UPDATE accounts SET balance = balance - 10 WHERE id = 1`
 *   yield* sql`UPDATE accounts SET balance = balance + 10 WHERE id = 2`
 * }).pipe(SqlRetry.transaction({ attempts: 5 }))
 */
export const transaction: {
  <A, E, R, X = never, R2 = never>(
    self: Effect.Effect<A, E, R>,
    policy?: Policy.Input<NoInfer<E> | Failure, NoInfer<A>, X, R2>
  ): Effect.Effect<A, E | Failure | NoInfer<X>, R | SqlClient | NoInfer<R2>>
  <E = unknown, A = unknown, X = never, R2 = never, EP = E, Z extends 0 = 0>(
    policy?: Policy.Input<(E & [EP][Z]) | Failure, A, X, R2>
  ): <A1, E1, R>(
    self: Effect.Effect<A1, E1, R> &
      Effect.Effect<A, E | Failure, unknown> &
      Effect.Effect<unknown, EP | Failure, unknown>
  ) => Effect.Effect<A1, E1 | Failure | NoInfer<X>, R | SqlClient | NoInfer<R2>>
} = /* @__PURE__ */ piped(Effect.isEffect, (input: unknown) => {
  const policy = settingsFor("SqlRetry.transaction", input, {
    hedge: "two copies could both commit",
    retryOnResult: "the result has been committed. Fail instead"
  })
  return (self: Work) => Transactions.transaction(self, policy)
})
