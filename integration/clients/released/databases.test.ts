import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { DatabaseSync } from "node:sqlite"
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Redacted } from "effect"
import { SqlClient } from "effect/sql"
import pg from "pg"
import { createClient } from "redis"
import { hasPostgres, postgresServer } from "../../support/postgres.ts"
import { hasRedis, redisServer } from "../../support/redis.ts"
import { kindOf, rejectionOf } from "./support.ts"

const kindOfRejection = (call: () => PromiseLike<unknown>) => Effect.map(rejectionOf(call), kindOf)

const run = (statement: string) => Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(statement))

describe.skipIf(!hasPostgres)("PostgreSQL", () => {
  const connect = (url: string) =>
    Effect.acquireRelease(
      Effect.promise(() => new pg.Client(url).on("error", () => {}).connect()),
      (client) => Effect.promise(() => client.end())
    )

  /** What pg and Effect's client each make of a statement, on a new connection. */
  const kindsOf = (url: string, statement: string) =>
    Effect.gen(function* () {
      const pool = new pg.Pool({ connectionString: url }).on("error", () => {})
      const plain = yield* rejectionOf(() => pool.query(statement).finally(() => pool.end()))
      const wrapped = yield* Effect.flip(Effect.provide(run(statement), PgClient.layer({ url: Redacted.make(url) })))
      return [statement, kindOf(plain), kindOf(wrapped)]
    })

  it.live("pg and Effect's client agree on mistakes, locks, timeouts and restarts", () =>
    Effect.gen(function* () {
      const { url, drain, stop } = yield* postgresServer
      const both = (kind: string, statement: string, at = url) =>
        Effect.map(kindsOf(at, statement), (kinds) => expect(kinds).toEqual([statement, kind, kind]))
      const raise = (code: string) => `do $$ begin raise sqlstate '${code}'; end $$`
      const holder = yield* connect(url)
      yield* Effect.promise(() => holder.query("create table t (id int primary key); insert into t values (1)"))

      yield* both("neither", "selec 1")
      yield* both("neither", "insert into t values (1)")
      yield* both("neither", "select 1", url.replace("postgres@", "nobody@"))
      yield* both("neither", "select $1::int")
      for (const code of ["40001", "40P01"]) yield* both("unapplied", raise(code))
      for (const code of ["40003", "08007"]) yield* both("transient", raise(code))
      yield* both("transient", "select pg_cancel_backend(pg_backend_pid()), pg_sleep(5)")
      yield* both("transient", "select pg_terminate_backend(pg_backend_pid()), pg_sleep(5)")

      yield* Effect.promise(() => holder.query("begin; select * from t for update"))
      yield* both("unapplied", "select * from t for update nowait")

      yield* drain
      yield* both("unapplied", "select 'shutting down'")
      yield* stop
      yield* both("unapplied", "select 'stopped'")
      expect(yield* kindOfRejection(() => holder.query("commit"))).toBe("transient")
    })
  )

  it.live("a real conflict is unapplied", () =>
    Effect.gen(function* () {
      const { url } = yield* postgresServer
      const [first, second] = [yield* connect(url), yield* connect(url)]
      yield* Effect.promise(async () => {
        await first.query("create table t as select 1 as n")
        await first.query("begin isolation level serializable; select * from t")
        await second.query("update t set n = 2")
      })
      expect(yield* kindOfRejection(() => first.query("update t set n = 3"))).toBe("unapplied")
    })
  )
})

it.live("a busy SQLite is unapplied, and a mistake is not transient, in node:sqlite and in Effect's client", () =>
  Effect.gen(function* () {
    const dir = mkdtempSync(join(tmpdir(), "reprise-sqlite-"))
    const filename = join(dir, "db")
    const [holder, other] = [new DatabaseSync(filename), new DatabaseSync(filename)]
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        holder.close()
        other.close()
        rmSync(dir, { recursive: true })
      })
    )
    holder.exec("pragma journal_mode = wal; create table t (n); begin immediate")
    for (const [statement, kind] of Object.entries({ "insert into t values (1)": "unapplied", "selec 1": "neither" })) {
      expect(yield* kindOfRejection(async () => other.exec(statement))).toBe(kind)
      const impatient = Effect.andThen(run("pragma busy_timeout = 0"), run(statement))
      expect(kindOf(yield* Effect.flip(Effect.provide(impatient, SqliteClient.layer({ filename }))))).toBe(kind)
    }
  })
)

it.live.skipIf(!hasRedis)("Redis's refusals are unapplied, and a lost connection is only transient", () =>
  Effect.gen(function* () {
    const { url, stop } = yield* redisServer()
    const make = () => createClient({ url, socket: { reconnectStrategy: false } }).on("error", () => {})
    const client = yield* Effect.promise(() => make().connect())

    yield* Effect.promise(() => client.set("text", "a"))
    expect(yield* kindOfRejection(() => client.incr("text"))).toBe("neither")

    yield* Effect.promise(() => client.configSet("min-replicas-to-write", "1"))
    expect(yield* kindOfRejection(() => client.set("text", "b"))).toBe("unapplied")
    yield* Effect.promise(() => client.configSet("min-replicas-to-write", "0"))

    const pending = client.blPop("list", 0).catch((error) => error)
    yield* stop
    expect(kindOf(yield* Effect.promise(() => pending))).toBe("transient")
    expect(yield* kindOfRejection(() => client.get("text"))).toBe("neither")
    expect(yield* kindOfRejection(() => make().connect())).toBe("unapplied")
  })
)
