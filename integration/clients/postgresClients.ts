// Each client of PostgreSQL behind one small interface, so that they all meet the same faults.
import { sql as drizzleSql } from "drizzle-orm"
import { drizzle } from "drizzle-orm/node-postgres"
import knex from "knex"
import { Kysely, sql as kyselySql, PostgresDialect } from "kysely"
import pg from "pg"
import postgres from "postgres"
import { Sequelize } from "sequelize"
import { DataSource } from "typeorm"
import { prismaClient } from "./prisma.ts"
import { host, ignore } from "./tcp.ts"

export type Query = (statement: string) => Promise<unknown>

/** A client with a pool of one connection. */
export interface Database {
  readonly query: Query
  readonly transaction: (body: (query: Query) => Promise<unknown>) => Promise<unknown>
  readonly close: () => Promise<unknown>
}

/** `patience` is how many milliseconds a call waits for a connection. */
export type Open = (port: number, patience: number) => Database | Promise<Database>

export const address = (port: number) => ({ host, port, user: "postgres", database: "postgres" })

const poolOf = (port: number, patience: number) =>
  new pg.Pool({ ...address(port), max: 1, connectionTimeoutMillis: patience })
    .on("error", ignore)
    .on("connect", (client) => client.on("error", ignore))

export const knexOf = (port: number, patience: number) =>
  knex({
    client: "pg",
    connection: address(port),
    pool: { min: 0, max: 1 },
    acquireConnectionTimeout: patience,
    log: { warn: ignore, error: ignore }
  })

export const clients = {
  pg: (port, patience) => {
    const pool = poolOf(port, patience)
    return {
      query: (statement) => pool.query(statement),
      transaction: async (body) => {
        const client = await pool.connect()
        try {
          await client.query("BEGIN")
          await body((statement) => client.query(statement))
          await client.query("COMMIT")
        } finally {
          client.release(true)
        }
      },
      close: () => pool.end()
    }
  },
  postgres: (port, patience) => {
    const sql = postgres({ ...address(port), max: 1, queue_timeout: patience / 1000, onnotice: ignore })
    return {
      query: async (statement) => sql.unsafe(statement),
      transaction: (body) => sql.begin((tx) => body(async (statement) => tx.unsafe(statement))),
      close: () => sql.end({ timeout: 0 })
    }
  },
  "@prisma/client": (port, patience) => {
    const prisma = prismaClient({ ...address(port), max: 1, connectionTimeoutMillis: patience })
    return {
      query: async (statement) => prisma.$executeRawUnsafe(statement),
      transaction: (body) =>
        prisma.$transaction((tx) => body(async (statement) => tx.$executeRawUnsafe(statement)), {
          maxWait: 20_000,
          timeout: 20_000
        }),
      close: () => prisma.$disconnect()
    }
  },
  "drizzle-orm": (port, patience) => {
    const pool = poolOf(port, patience)
    const db = drizzle(pool)
    return {
      query: async (statement) => db.execute(drizzleSql.raw(statement)),
      transaction: (body) => db.transaction((tx) => body(async (statement) => tx.execute(drizzleSql.raw(statement)))),
      close: () => pool.end()
    }
  },
  kysely: (port, patience) => {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: poolOf(port, patience) }) })
    return {
      query: (statement) => kyselySql.raw(statement).execute(db),
      transaction: (body) =>
        db.transaction().execute((tx) => body((statement) => kyselySql.raw(statement).execute(tx))),
      close: () => db.destroy()
    }
  },
  knex: (port, patience) => {
    const db = knexOf(port, patience)
    return {
      query: async (statement) => db.raw(statement),
      transaction: (body) => db.transaction((tx) => body(async (statement) => tx.raw(statement))),
      close: () => db.destroy()
    }
  },
  typeorm: async (port, patience) => {
    const source = await new DataSource({
      type: "postgres",
      driver: pg,
      url: `postgres://postgres@${host}:${port}/postgres`,
      poolSize: 1,
      connectTimeoutMS: patience
    }).initialize()
    return {
      query: (statement) => source.query(statement),
      transaction: (body) => source.transaction((tx) => body((statement) => tx.query(statement))),
      close: () => source.destroy()
    }
  },
  sequelize: (port, patience) => {
    const db = new Sequelize(`postgres://postgres@${host}:${port}/postgres`, {
      logging: false,
      pool: { max: 1, acquire: patience }
    })
    return {
      query: (statement) => db.query(statement),
      transaction: (body) => db.transaction((transaction) => body((statement) => db.query(statement, { transaction }))),
      close: () => db.close()
    }
  }
} satisfies Record<string, Open>
