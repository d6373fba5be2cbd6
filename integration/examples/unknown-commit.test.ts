import { afterAll, beforeAll, describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Exit, Fiber, Schedule, Scope } from "effect"
import { SqlClient } from "effect/sql"
import { createTables, transfer } from "./unknown-commit.ts"
import { mariadbAt, postgresAt } from "../support/connect.ts"
import { hasMariadb, mariadbServer } from "../support/mariadb.ts"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { committed, type Fate, faultyProxy, sent } from "../support/proxy.ts"
import { node } from "../../test/support.ts"

it("unknown-commit asks for DATABASE_URL, and guesses no server", () => {
  const { status, output } = node(["integration/examples/unknown-commit.ts"], { DATABASE_URL: "" })
  expect([status, output]).toEqual([1, expect.stringContaining("Error: Set DATABASE_URL")])
})

const databases = [
  {
    name: "PostgreSQL",
    isInstalled: hasPostgres,
    server: postgresServer,
    connect: (port: number) => postgresAt(port, { prepare: false }),
    waitingClaims: "SELECT 1 FROM pg_locks WHERE NOT granted"
  },
  {
    name: "MariaDB",
    isInstalled: hasMariadb,
    server: mariadbServer,
    connect: mariadbAt,
    waitingClaims: "SHOW GLOBAL STATUS WHERE variable_name = 'Innodb_row_lock_current_waits' AND value > 0"
  }
]

for (const { name, isInstalled, server, connect, waitingClaims } of databases) {
  describe.skipIf(!isInstalled)(`unknown-commit on ${name}`, () => {
    const scope = Scope.makeUnsafe()
    let port: number
    beforeAll(async () => {
      port = (await Effect.runPromise(Scope.provide<{ port: number }, never, Scope.Scope>(server, scope))).port
    }, 120_000)
    afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

    const setUp = Effect.gen(function* () {
      const proxy = yield* faultyProxy(port)
      const sql = yield* connect(proxy.port)
      const audit = yield* connect(port)
      yield* audit`DROP TABLE IF EXISTS reprise_transfers, reprise_entries`
      yield* Effect.provideService(createTables, SqlClient.SqlClient, audit)
      return {
        proxy,
        audit,
        pay: Effect.provideService(transfer("first", "checking", "savings", 10), SqlClient.SqlClient, sql),
        amounts: Effect.map(audit`SELECT amount FROM reprise_entries ORDER BY amount`.values, (rows) => rows.flat())
      }
    })

    const losses = [
      { what: "the reply to COMMIT", message: committed, answer: "already applied" },
      { what: "COMMIT", message: sent("COMMIT"), answer: "applied" }
    ]
    for (const { what, message, answer } of losses) {
      it.live(`is applied once when ${what} is lost`, () =>
        Effect.gen(function* () {
          const { proxy, pay, amounts } = yield* setUp
          const fault = proxy.next(message, () => "drop")
          expect([yield* pay, fault.happened, yield* amounts]).toEqual([answer, true, [-10, 10]])
        })
      )
    }

    for (const fate of [undefined, "drop"] as const) {
      it.live(`waits for a late COMMIT, which ${fate ? "never arrives" : "then lands"}`, () =>
        Effect.gen(function* () {
          const { proxy, audit, pay, amounts } = yield* setUp
          const held = yield* Deferred.make<(fate: Fate) => void>()
          proxy.next(sent("COMMIT"), ({ hangUp }) => {
            hangUp()
            return new Promise((release) => Deferred.doneUnsafe(held, Effect.succeed(release)))
          })
          const paying = yield* Effect.forkChild(pay)
          const release = yield* Deferred.await(held)
          yield* Effect.repeat(audit.unsafe(waitingClaims), {
            until: (rows) => rows.length > 0,
            schedule: Schedule.spaced(20)
          })
          // A SELECT would conclude here that the transfer had failed.
          expect(yield* amounts).toEqual([])
          release(fate)
          expect([yield* Fiber.join(paying), yield* amounts]).toEqual([fate ? "applied" : "already applied", [-10, 10]])
        })
      )
    }

    it.runIf(name === "PostgreSQL")("runs against DATABASE_URL", () => {
      const { output } = node(["integration/examples/unknown-commit.ts"], {
        DATABASE_URL: `postgres://postgres@127.0.0.1:${port}/postgres`
      })
      expect(output).toBe("The first call: applied.\nThe same id again: already applied.\n")
    })
  })
}
