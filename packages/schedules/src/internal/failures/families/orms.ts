// Classifies the errors that query builders and ORMs raise themselves. A wrapped driver error is left to its own
// family.
import type { Family } from "../family.ts"
import { at, field, namesOf, text } from "../shape.ts"

/** Source: Prisma's error reference, and the transaction manager in its client runtime. */
export const prisma: Family = {
  keysOf: (link) => {
    if (!text(link, "name").startsWith("PrismaClient")) return undefined
    // P2010 and P2039 say only that a query failed, so the adapter's error decides.
    if (at(link, "meta.driverAdapterError") !== undefined) return undefined
    // P2028 is any failure of a transaction, and most of those are mistakes in the program.
    const words = /Unable to start a transaction|expired transaction/.exec(text(link, "message"))?.[0]
    return [text(link, "code") === "P2028" && words, text(link, "code"), text(link, "errorCode")]
  },
  kinds: {
    P1001: "unapplied", // the server cannot be reached
    P1002: "transient", // it was reached, and timed out
    P1008: "transient", // an operation timed out
    P1017: "transient", // the server closed the connection
    P2024: "unapplied", // the pool had no connection in time, before Prisma 7
    P2034: "unapplied", // a write conflict or a deadlock
    P2037: "unapplied", // too many connections
    "Unable to start a transaction": "unapplied", // the pool had no connection within `maxWait`
    "expired transaction": "transient" // it took longer than its `timeout`
  },
  otherwise: "lasting"
}

/** Source: `convertDriverError` in Prisma's driver adapters. An error that has no name there keeps the server's code. */
export const prismaAdapter: Family = {
  keysOf: (link) => {
    if (text(link, "name") !== "DriverAdapterError") return undefined
    const kind = text(field(link, "cause"), "kind")
    return /^(postgres|mysql|sqlite|mssql)$/.test(kind) ? undefined : [kind]
  },
  kinds: {
    ConnectionClosed: "transient",
    DatabaseNotReachable: "unapplied",
    SocketTimeout: "transient",
    TooManyConnections: "unapplied",
    TransactionWriteConflict: "unapplied"
  },
  otherwise: "lasting"
}

/** Source: knex's lib/client.js and lib/execution/runner.js, and tarn, which is its pool. */
export const knex: Family = {
  keysOf: (link) => {
    const words = /^(After query timeout|Knex: Timeout acquiring a connection)/.exec(text(link, "message"))?.[0]
    return [words, text(link, "name"), namesOf(link).includes("TimeoutError") && text(link, "message")]
  },
  kinds: {
    // This has the code of the failure to cancel, such as a refused connection. The query itself is still running.
    "After query timeout": "transient",
    "Knex: Timeout acquiring a connection": "unapplied",
    "operation timed out for an unknown reason": "unapplied", // tarn's, which is the cause of the one above
    KnexTimeoutError: "transient"
  }
}

/** Source: TypeORM's PostgresQueryRunner, and Sequelize's connection managers. */
export const orms: Family = {
  keysOf: (link) => [text(link, "name")],
  kinds: {
    // TypeORM releases a transaction's query runner as soon as its connection is lost.
    QueryRunnerAlreadyReleasedError: "transient",
    QueryRunnerProviderAlreadyReleasedError: "transient",
    SequelizeConnectionAcquireTimeoutError: "transient",
    SequelizeConnectionTimedOutError: "transient"
  }
}
