// Never run: test/compiles.test.ts has the compiler check it.
import { type AttemptTimeoutError, Classifier, type DeadlineExceededError, Policy } from "@reprise/core"
import { type CommitUnknownError, SqlRetry } from "@reprise/core/sql"
import { Effect, Schedule } from "effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { expectTypeOf } from "vitest"

type Stale = { readonly _tag: "Stale" }
type Failure = Stale | SqlError | CommitUnknownError
type Transaction<X = never> = Effect.Effect<number, Failure | X, "audit" | SqlClient>
declare const transfer: Effect.Effect<number, Stale, "audit">

// It adds the two errors and the client, in every form.
expectTypeOf(SqlRetry.transaction(transfer)).toEqualTypeOf<Transaction>()
expectTypeOf(SqlRetry.transaction(transfer, { attempts: 5 })).toEqualTypeOf<Transaction>()
expectTypeOf(SqlRetry.transaction(transfer, Schedule.recurs(2))).toEqualTypeOf<Transaction>()
expectTypeOf(transfer.pipe(SqlRetry.transaction())).toEqualTypeOf<Transaction>()
expectTypeOf(transfer.pipe(SqlRetry.transaction({ attempts: 5 }))).toEqualTypeOf<Transaction>()

// A piped step adds its error.
const timed = Policy.make({ attempts: 5 }).pipe(Policy.attemptTimeout(5))
expectTypeOf(SqlRetry.transaction(transfer, timed)).toEqualTypeOf<Transaction<AttemptTimeoutError>>()
expectTypeOf(transfer.pipe(SqlRetry.transaction(Policy.deadline(timed, 9)))).toEqualTypeOf<
  Transaction<AttemptTimeoutError | DeadlineExceededError>
>()

// An inline retryOn sees the transaction's errors too.
SqlRetry.transaction(transfer, { retryOn: (error) => expectTypeOf(error).toEqualTypeOf<Failure>() })
transfer.pipe(SqlRetry.transaction({ retryOn: (error) => expectTypeOf(error).toEqualTypeOf<Failure>() }))
SqlRetry.transaction(transfer, { retryOn: Classifier.tags("Stale") })
// @ts-expect-error: no such tag
SqlRetry.transaction(transfer, { retryOn: Classifier.tags("Stail") })

const staleOnly = Policy.make<Stale>({ retryOn: () => true })
// @ts-expect-error: this policy cannot judge a SqlError
SqlRetry.transaction(transfer, staleOnly)
// @ts-expect-error: nor in a pipe
transfer.pipe(SqlRetry.transaction(staleOnly))

// An unknown COMMIT is caught by its tag.
expectTypeOf(
  Effect.catchTag(SqlRetry.transaction(transfer), "CommitUnknownError", () => Effect.succeed(0))
).toEqualTypeOf<Effect.Effect<number, Stale | SqlError, "audit" | SqlClient>>()
