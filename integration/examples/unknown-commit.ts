// A transfer that settles an unknown commit by itself, on PostgreSQL or MySQL. Run it with DATABASE_URL set to a PostgreSQL.
//
// After CommitUnknownError a SELECT cannot tell you what happened: the COMMIT may still be on its way, and its rows are
// invisible until it lands. An INSERT of the same key can, because it waits for the transaction that holds that key.
import { randomUUID } from "node:crypto"
import { PgClient } from "@effect/sql-pg"
import { Retry } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Effect, Redacted } from "effect"
import { SqlClient } from "effect/sql"

export const createTables = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  yield* sql`CREATE TABLE IF NOT EXISTS reprise_transfers (id varchar(36) PRIMARY KEY)`
  yield* sql`CREATE TABLE IF NOT EXISTS reprise_entries (account varchar(36), amount int)`
})

/** Stores the id, and says whether it was new. If another transaction has stored it, this waits for that one to end. */
const claim = Effect.fn(function* (id: string) {
  const sql = yield* SqlClient.SqlClient
  return yield* sql.onDialectOrElse({
    mysql: () =>
      sql`INSERT INTO reprise_transfers VALUES (${id})`.pipe(
        Effect.as(true),
        Effect.catchReason("SqlError", "UniqueViolation", () => Effect.succeed(false))
      ),
    orElse: () =>
      Effect.map(
        sql`INSERT INTO reprise_transfers VALUES (${id}) ON CONFLICT DO NOTHING RETURNING id`,
        (rows) => rows.length > 0
      )
  })
})

/** Moves money once for each id. Choose the id before the first attempt, and use it again if you try again later. */
export const transfer = (id: string, from: string, to: string, amount: number) =>
  Effect.gen(function* () {
    const sql = yield* SqlClient.SqlClient
    if (!(yield* claim(id))) return "already applied"
    yield* sql`INSERT INTO reprise_entries VALUES (${from}, ${-amount}), (${to}, ${amount})`
    return "applied"
  }).pipe(
    SqlRetry.transaction({ attempts: 5 }),
    // The claim makes the transaction safe to repeat, so this run asks for the retry that Reprise never makes unasked.
    Retry.run({ attempts: 5, retryOn: (error) => error._tag === "CommitUnknownError" })
  )

if (import.meta.main) {
  const url = process.env.DATABASE_URL
  if (!url) throw new Error("Set DATABASE_URL. The example adds two tables, named reprise_*, to that database.")
  const id = randomUUID()
  await Effect.gen(function* () {
    yield* createTables
    console.log(`The first call: ${yield* transfer(id, "checking", "savings", 10)}.`)
    console.log(`The same id again: ${yield* transfer(id, "checking", "savings", 10)}.`)
  }).pipe(Effect.provide(PgClient.layer({ url: Redacted.make(url) })), Effect.runPromise)
}
