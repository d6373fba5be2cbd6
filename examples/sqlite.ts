// Retry when the database is locked, but not when a constraint fails. SqlRetry tells them apart, and never commits twice.
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Backoff, Monitor, Policy } from "@reprise/core"
import { SqlRetry } from "@reprise/core/sql"
import { Effect } from "effect"
import { SqlClient } from "effect/sql"

const folder = mkdtempSync(join(tmpdir(), "reprise-"))
const filename = join(folder, "users.db")

const writes = Policy.make({
  name: "add user",
  attempts: 10,
  backoff: Backoff.exponential("50 millis"),
  monitor: Monitor.logger(console, { fatal: "Info", succeeded: "Info" })
})

const program = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  yield* sql`CREATE TABLE users (name TEXT PRIMARY KEY)`

  // Retry the whole transaction, never a statement inside one.
  const addUser = (name: string) => SqlRetry.transaction(sql`INSERT INTO users VALUES (${name})`, writes)

  // Another connection holds the write lock for a moment.
  const other = new DatabaseSync(filename)
  other.exec("BEGIN IMMEDIATE")
  yield* Effect.forkChild(
    Effect.delay(
      Effect.sync(() => other.close()),
      "100 millis"
    )
  )

  yield* addUser("first")
  const duplicate = yield* Effect.flip(addUser("first"))
  if (duplicate._tag === "SqlError") console.log(`The duplicate fails with ${duplicate.reason._tag}.`)
})

// SQLite's own wait for a lock would block the thread, so leave the waiting to the policy.
await program.pipe(
  Effect.provide(SqliteClient.layer({ filename, busyTimeout: 0 })),
  Effect.ensuring(Effect.sync(() => rmSync(folder, { recursive: true }))),
  Effect.runPromise
)
