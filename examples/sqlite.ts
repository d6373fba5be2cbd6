// Retry a locked database, and not a broken constraint. Effect's SQL errors say which is which.
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Backoff, Classifier, Monitor, Policy, Retry } from "@reprise/core"
import { Effect } from "effect"
import { SqlClient } from "effect/sql"

const folder = mkdtempSync(join(tmpdir(), "reprise-"))
const filename = join(folder, "users.db")

const writes = Policy.make({
  name: "add user",
  attempts: 10,
  backoff: Backoff.exponential("50 millis"),
  retryOn: Classifier.retryable,
  monitor: Monitor.logger(console, { fatal: "Info", succeeded: "Info" })
})

const program = Effect.gen(function* () {
  const sql = yield* SqlClient.SqlClient
  yield* sql`CREATE TABLE users (name TEXT PRIMARY KEY)`

  // Retry the whole transaction, never a statement inside one.
  const addUser = (name: string) => sql`INSERT INTO users VALUES (${name})`.pipe(sql.withTransaction, Retry.run(writes))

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
  console.log(`The duplicate fails with ${duplicate.reason._tag}.`)
})

// SQLite's own wait for a lock would block the thread, so leave the waiting to the policy.
await program.pipe(
  Effect.provide(SqliteClient.layer({ filename, busyTimeout: 0 })),
  Effect.ensuring(Effect.sync(() => rmSync(folder, { recursive: true }))),
  Effect.runPromise
)
