// PgBouncer's errors that need another version, or a moment that is hard to arrange. The words are from its source.
import { expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"

const failing = (reason: string) => `server login has been failing, cached error: ${reason} (server_login_retry)`

it.each([
  ["server login has been failing, try again later (server_login_retry)", true, true],
  [failing("connect failed"), true, true],
  [failing('password authentication failed for user "app"'), false, false],
  [failing('database "shop" does not exist'), false, false],
  ["pgbouncer cannot connect to server", true, true],
  ["the database system is starting up", true, true],
  ["sorry, too many clients already", true, true],
  ["pooler is shutting down", true, true],
  ["server shutting down", true, true],
  ["client connections exceeded (max_db_client_connections)", true, true],
  ["database removed", true, false],
  ["idle transaction timeout", true, false],
  ["transaction timeout", true, false],
  ["client_idle_timeout", true, false],
  ["admin forced disconnect", true, false],
  ["no such user", false, false],
  ["transaction blocks not allowed in statement pooling mode", false, false]
])("%s: transient %s, unapplied %s", (message, transient, unapplied) => {
  const error = Object.assign(new Error(message), { code: "08P01", severity: "FATAL" })
  expect([Classifier.transient(error), Classifier.unapplied(error)]).toEqual([transient, unapplied])
})
