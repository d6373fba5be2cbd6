// The tables for databases, brokers and sockets, by shape alone. integration/clients raises the real errors.
import { describe, expect, it } from "@effect/vitest"
import { Classifier } from "@reprise/schedules"
import { Socket } from "effect/socket"

const error = (fields: object, message = "no") => Object.assign(new Error(message), fields)
const said = (message: string) => new Error(message)

const mysql = (errno: number, code?: string, message = "no") => error({ errno, code, sqlMessage: message }, message)
const postgresJs = (code: string) => error({ code }, `${code}: no`)
const adapter = (cause: object) => error({ name: "DriverAdapterError", cause })
const prisma = (code: string, message?: string) => error({ name: "PrismaClientKnownRequestError", code }, message)
const rawQuery = (cause: object) => Object.assign(prisma("P2010"), { meta: { driverAdapterError: adapter(cause) } })
const kafka = (name: string, fields: object, message?: string) => error({ name: `KafkaJS${name}`, ...fields }, message)
const spent = (cause: unknown) => kafka("NumberOfRetriesExceeded", { retriable: false, cause })
const closedChannel = (why: string) => error({ stackAtStateChange: `Stack capture: ${why}\n  at` }, "Channel closed")
const smtp = (code: string, fields: object = {}, message?: string) =>
  error({ code, command: "CONN", ...fields }, message)
const closed = (code: number) => new Socket.SocketError({ reason: new Socket.SocketCloseError({ code }) })
const unopened = (cause: unknown, kind: "Unknown" | "Timeout" = "Unknown") =>
  new Socket.SocketError({ reason: new Socket.SocketOpenError({ kind, cause }) })
const event = (inner?: Error) => ({ type: "error", target: {}, error: inner })

class TimeoutError extends Error {}
const refused = error({ code: "ECONNREFUSED", syscall: "connect" })
const CLOSED_STATE = "Can't add new command when connection is in closed state"

const cases = {
  unapplied: {
    "MySQL's read-only server": mysql(1290, "ER_OPTION_PREVENTS_STATEMENT", "running with the --read-only option"),
    "MySQL's user limit": mysql(1226, "ER_USER_LIMIT_REACHED"),
    "MariaDB's write conflict": mysql(1020, "ER_CHECKREAD"),
    "mysql2's full pool": said("No connections available."),
    "mysql2's full queue": said("Queue limit reached."),
    "pg's full pool": said("timeout exceeded when trying to connect"),
    "postgres.js's full pool": postgresJs("QUEUE_TIMEOUT"),
    "postgres.js's connect timeout": error({ code: "CONNECT_TIMEOUT", errno: "CONNECT_TIMEOUT" }),
    "Prisma's conflict at COMMIT": adapter({ kind: "TransactionWriteConflict" }),
    "Prisma's conflict in a raw query": rawQuery({ kind: "TransactionWriteConflict" }),
    "a server's code under Prisma": rawQuery({ kind: "postgres", code: "55P03", severity: "ERROR" }),
    "Prisma's full pool": prisma("P2028", "Transaction API error: Unable to start a transaction in the given time."),
    "knex's full pool": error(
      { name: "KnexTimeoutError", cause: new TimeoutError("operation timed out for an unknown reason") },
      "Knex: Timeout acquiring a connection. The pool is probably full."
    ),
    "redis's changed key": said("One (or more) of the watched keys has been changed"),
    "amqplib's connect timeout": said("connect ETIMEDOUT"),
    "SMTP's 451 to a command": smtp("EENVELOPE", { command: "RCPT TO", responseCode: 451 }),
    "nodemailer's refused connection": smtp("ESOCKET", { syscall: "connect" }),
    "ws's 429": said("Unexpected server response: 429"),
    "Effect's refused TCP connection": unopened(refused),
    "no file descriptor for a connection": error({ code: "EMFILE", syscall: "connect" })
  },
  transient: {
    "MariaDB's statement timeout": mysql(1969),
    "MariaDB's killed connection": mysql(1927),
    "mysql2's closed connection": said(CLOSED_STATE),
    "mysql2's closed connection under knex": said(`select 1 - ${CLOSED_STATE}`),
    "pg's lost connection under knex": said("select 2 - 1 - Connection terminated unexpectedly"),
    "postgres.js's lost connection": error({ code: "CONNECTION_CLOSED", errno: "CONNECTION_CLOSED" }),
    "postgres.js's query timeout": postgresJs("QUERY_TIMEOUT"),
    "Prisma's lost connection": rawQuery({ kind: "ConnectionClosed" }),
    "Prisma's expired transaction": prisma("P2028", "A commit cannot be executed on an expired transaction."),
    "knex's query timeout": error({ name: "KnexTimeoutError" }),
    "knex's failure to cancel": error({ code: "ECONNREFUSED" }, "After query timeout of 20ms exceeded, cancelling"),
    "TypeORM's lost connection": error({ name: "QueryRunnerAlreadyReleasedError" }),
    "Sequelize's connect timeout": error({ name: "SequelizeConnectionTimedOutError" }),
    "ioredis's silent socket": said("Socket timeout. Expecting data, but didn't receive any in 300ms."),
    "MongoDB's time limit": error({ name: "MongoServerError", code: 50 }),
    "MongoDB's lost bulk write": error({
      name: "MongoBulkWriteError",
      errorResponse: error({ name: "MongoNetworkError" })
    }),
    "kafkajs's retriable error": kafka("ProtocolError", { retriable: true, code: 6 }),
    "kafkajs's refused reconnection": spent(kafka("ConnectionError", { retriable: true, code: "ECONNREFUSED" })),
    "another's refusal under kafkajs": spent(refused),
    "AMQP's locked queue": said('Operation failed: QueueDeclare; 405 (RESOURCE-LOCKED) with message "no"'),
    "amqplib's lost connection": closedChannel("Socket error"),
    "AMQP's shutdown": closedChannel('Connection closed: 320 (CONNECTION-FORCED) with message "no"'),
    "SMTP's 421 on closing": smtp("ECONNECTION", { responseCode: 421 }),
    "nodemailer's lost connection": smtp("ECONNECTION"),
    "ws's 503": said("Unexpected server response: 503"),
    "ws's timeout": said("Opening handshake has timed out"),
    "a WebSocket's bare error event": unopened(event()),
    "Effect's timeout for opening": unopened(said("no"), "Timeout"),
    "a close with 1006": closed(1006),
    "a close with 1012": closed(1012),
    "too many open files": error({ code: "EMFILE", syscall: "open" }),
    "a busy file": error({ code: "EBUSY", syscall: "rename" })
  },
  lasting: {
    "MySQL's other options": mysql(1290, "ER_OPTION_PREVENTS_STATEMENT", "running with --secure-file-priv"),
    "a server's error that quotes pg's words": error({ code: "22P02" }, "select - Query read timeout"),
    "postgres.js's ended pool": error({ code: "CONNECTION_ENDED", errno: "CONNECTION_ENDED" }),
    "another library's QUEUE_TIMEOUT": error({ code: "QUEUE_TIMEOUT" }),
    "Prisma's duplicate in a raw query": rawQuery({ kind: "UniqueConstraintViolation" }),
    "Prisma's finished transaction": prisma("P2028", "Transaction already closed"),
    "kafkajs's message that is too large": spent(kafka("ProtocolError", { retriable: false, code: 10 })),
    "kafkajs's bad certificate": kafka("ConnectionError", { retriable: true, code: "CERT_HAS_EXPIRED" }),
    "kafkajs's unconnected producer": kafka("Error", { retriable: true }, "The producer is disconnected"),
    "a channel that the program closed": closedChannel("ChannelCloseOk frame received"),
    "SMTP's 550": smtp("EENVELOPE", { command: "RCPT TO", responseCode: 550 }),
    "nodemailer's bad certificate": smtp("ESOCKET", { originalCode: "CERT_HAS_EXPIRED" }),
    "a WebSocket's 401": unopened(event(said("Unexpected server response: 401"))),
    "a WebSocket's wrong subprotocol": unopened(event(said("Server sent no subprotocol"))),
    "a normal close": closed(1000),
    "a missing file": error({ code: "ENOENT", syscall: "open" })
  }
}

describe.each(Object.entries(cases))("%s", (kind, errors) => {
  it.each(Object.entries(errors))("%s", (_, failure) => {
    expect(Classifier.transient(failure)).toBe(kind !== "lasting")
    expect(Classifier.unapplied(failure)).toBe(kind === "unapplied")
  })
})
