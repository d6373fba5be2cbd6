// Clients of the database servers that the tests start.
import { MysqlClient } from "@effect/sql-mysql2"
import { PgClient } from "@effect/sql-pg"
import { open } from "../../packages/core/test/sql/bank.ts"

export const postgresAt = (port: number, options?: PgClient.PgPoolConfig) =>
  open(PgClient.layer({ host: "127.0.0.1", port, username: "postgres", database: "postgres", ...options }))

export const mariadbAt = (port: number, options?: MysqlClient.MysqlClientConfig) =>
  open(MysqlClient.layer({ host: "127.0.0.1", port, username: "root", database: "test", ...options }))
