import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from "@effect/vitest"
import { CommitUnknownError } from "@reprise/core/sql"
import { Effect, Exit, Scope } from "effect"
import { Pool, type PoolClient } from "pg"
import { transaction } from "./pg.ts"
import { hasPostgres, postgresServer } from "../support/postgres.ts"
import { committed, faultyProxy, sent } from "../support/proxy.ts"
import { node } from "../../test/support.ts"

it("pg asks for DATABASE_URL, and guesses no server", () => {
  const { status, output } = node(["integration/examples/pg.ts"], { DATABASE_URL: "" })
  expect([status, output]).toEqual([1, expect.stringContaining("Error: Set DATABASE_URL")])
})

describe.skipIf(!hasPostgres)("pg", () => {
  const scope = Scope.makeUnsafe()
  let server: Effect.Success<typeof postgresServer>
  let proxy: Effect.Success<ReturnType<typeof faultyProxy>>
  let pool: Pool
  let runs = 0

  beforeAll(async () => {
    server = await Effect.runPromise(Scope.provide(postgresServer, scope))
    proxy = await Effect.runPromise(Scope.provide(faultyProxy(server.port), scope))
  }, 60_000)
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

  beforeEach(async () => {
    runs = 0
    // One connection, so a leak stops the test.
    pool = new Pool({ connectionString: `postgres://postgres@127.0.0.1:${proxy.port}/postgres`, max: 1 })
    await pool.query("DROP TABLE IF EXISTS account; CREATE TABLE account AS SELECT 100 AS balance")
  })
  afterEach(() => pool.end())

  const balance = async () => (await pool.query("SELECT balance FROM account")).rows[0].balance
  const debit = (andThen?: (client: PoolClient) => unknown) =>
    transaction(pool, async (client) => {
      runs++
      await client.query("UPDATE account SET balance = balance - 10")
      await andThen?.(client)
    })

  it("runs against DATABASE_URL", () => {
    const visit = () => node(["integration/examples/pg.ts"], { DATABASE_URL: server.url }).output
    expect([visit(), visit()]).toEqual(["This is visit 1.\n", "This is visit 2.\n"])
  })

  it("retries a conflict at COMMIT", async () => {
    await pool.query(`
      CREATE SEQUENCE commits;
      CREATE FUNCTION conflict() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN IF nextval('commits') = 1 THEN RAISE serialization_failure; END IF; RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER conflict AFTER UPDATE ON account INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION conflict()`)
    await debit()
    expect([runs, await balance()]).toEqual([2, 90])
  })

  it("retries a connection that is lost before COMMIT", async () => {
    proxy.next(sent("UPDATE"), () => "drop")
    await debit()
    expect([runs, await balance()]).toEqual([2, 90])
  })

  it("retries after a restart between two statements", async () => {
    await debit(async (client) => {
      if (runs === 1) await Effect.runPromise(Effect.andThen(server.stop, server.start))
      await client.query("SELECT 1")
    })
    expect([runs, await balance()]).toEqual([2, 90])
  })

  it("applies a write once if the reply to COMMIT is lost", async () => {
    proxy.next(committed, () => "drop")
    await expect(debit()).rejects.toBeInstanceOf(CommitUnknownError)
    expect([runs, await balance()]).toEqual([1, 90])
  })

  it("does not retry a deferred constraint, or call it unknown", async () => {
    await pool.query("ALTER TABLE account ADD UNIQUE (balance) INITIALLY DEFERRED")
    await expect(debit((client) => client.query("INSERT INTO account VALUES (90)"))).rejects.toMatchObject({
      code: "23505"
    })
    expect([runs, await balance()]).toEqual([1, 100])
  })

  it("rolls back on the caller's own error", async () => {
    const declined = new Error("declined")
    await expect(debit(() => Promise.reject(declined))).rejects.toBe(declined)
    expect([runs, await balance()]).toEqual([1, 100])
  })

  it("does not report success for a failure that the work swallowed", async () => {
    await expect(debit((client) => client.query("SELECT 1 / 0").catch(() => {}))).rejects.toThrow("rolled back")
    expect([runs, await balance()]).toEqual([1, 100])
  })
})
