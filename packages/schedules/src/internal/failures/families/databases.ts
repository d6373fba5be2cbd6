// Classifies the errors of databases and their drivers.
import type { Family } from "../family.ts"
import { at, field, items, namesOf, text } from "../shape.ts"

/**
 * PgBouncer gives all its errors the code of a protocol violation, so only their words tell them apart. Source: the
 * callers of `disconnect_client` and `disconnect_server` in its src/.
 */
const poolerReasons = {
  // The client had no server connection, so its statement was not forwarded.
  refused: [
    /^(server login has been failing|pgbouncer cannot connect to server|client_login_timeout)/,
    /^(query_wait_timeout|query_timeout|server shutting down|pooler is shutting down|database ".*" is disabled)$/,
    /^(no more connections allowed|client connections exceeded|bouncer resources exhaustion|no memory for)/,
    // Older versions pass on PostgreSQL's refusal of a login without its code.
    /^(the database system is|sorry, too many clients|too many connections for|remaining connection slots)/
  ],
  dropped: [
    /^(server conn crashed\?|server connection closed|database removed|admin forced disconnect|out of memory)$/,
    /^(query timeout|(idle )?transaction timeout|client_idle_timeout|suspend_timeout|connect timeout)$/,
    /^(close_needed|database configuration changed|connect string changed|obsolete connection)$/
  ]
}

/** Newer versions of PgBouncer say why their login has been failing. With 1.18, even a wrong password is retried. */
const WRONG_LOGIN =
  /cached error: .*(authentication failed|does not exist|pg_hba\.conf|not permitted|permission denied)/

const poolerReason = (message: string): string | undefined =>
  WRONG_LOGIN.test(message)
    ? undefined
    : Object.entries(poolerReasons).find(([, patterns]) => patterns.some((pattern) => pattern.test(message)))?.[0]

/** Source: PostgreSQL's errcodes.txt. pg, postgres.js and Effect's client all keep the server's fields. */
export const postgres: Family = {
  keysOf: (link) => {
    const code = text(link, "code")
    // A five-character code could come from any library, so require a "P" in it, or PostgreSQL's `severity` field.
    const isSqlState = /^\d\dP\d\d$/.test(code) || (/^[\dA-Z]{5}$/.test(code) && text(link, "severity") !== "")
    if (!isSqlState) return undefined
    return [code === "08P01" ? poolerReason(driverMessage(link)) : code]
  },
  kinds: {
    refused: "unapplied", // by PgBouncer
    dropped: "transient", // by PgBouncer
    "08000": "transient", // connection_exception
    "08001": "transient", // sqlclient_unable_to_establish_sqlconnection, from a foreign server in mid-statement
    "08003": "transient", // connection_does_not_exist
    "08004": "transient", // sqlserver_rejected_establishment_of_sqlconnection
    "08006": "transient", // connection_failure
    "08007": "transient", // transaction_resolution_unknown
    "25P03": "transient", // idle_in_transaction_session_timeout
    "25P04": "transient", // transaction_timeout
    "40001": "unapplied", // serialization_failure
    "40003": "transient", // statement_completion_unknown
    "40P01": "unapplied", // deadlock_detected
    "53200": "transient", // out_of_memory
    "53300": "unapplied", // too_many_connections
    "55P03": "unapplied", // lock_not_available
    "57014": "transient", // query_canceled, as by statement_timeout
    "57P01": "transient", // admin_shutdown, which can follow a commit
    "57P02": "transient", // crash_shutdown
    "57P03": "unapplied", // cannot_connect_now
    "57P05": "transient" // idle_session_timeout
  },
  otherwise: "lasting"
}

const SQL_VERB =
  /^(select|insert|update|delete|merge|replace|with|call|begin|commit|rollback|savepoint|release|set|create|alter|drop|truncate|lock)$/i

/** Whether a message starts with a SQL verb, all in one case. A sentence such as "Update failed" does not match. */
const startsWithSql = (message: string): boolean =>
  SQL_VERB.test(/^[\s(]*(?:\/\*[^]*?\*\/\s*)?([a-z]+|[A-Z]+)\b/.exec(message)?.[1] ?? "")

/** knex puts the statement and a dash before the message of a driver's error. */
const driverMessage = (link: unknown): string => {
  const message = text(link, "message")
  return startsWithSql(message) ? (message.split(" - ").at(-1) ?? "") : message
}

/** Source: pg's lib/client.js, and pg-pool. Their own errors have no code. */
export const pg: Family = {
  keysOf: (link) => [driverMessage(link)],
  kinds: {
    "Connection terminated unexpectedly": "transient",
    "Connection terminated due to connection timeout": "transient",
    "Client has encountered a connection error and is not queryable": "transient",
    "Query read timeout": "transient",
    "timeout expired": "transient",
    "timeout exceeded when trying to connect": "unapplied" // the pool is full
  }
}

/** Source: postgres.js's src/errors.js, which puts the code at the start of the message. */
export const postgresJs: Family = {
  keysOf: (link) => {
    const code = text(link, "code")
    return field(link, "errno") === code || text(link, "message").startsWith(`${code}: `) ? [code] : undefined
  },
  kinds: {
    CANCEL_UNANSWERED: "transient",
    CONNECT_TIMEOUT: "unapplied",
    CONNECTION_CLOSED: "transient",
    QUERY_TIMEOUT: "transient",
    QUEUE_TIMEOUT: "unapplied" // the pool is full
  }
}

const MYSQL2_WITHOUT_CODE = /^(Can't add new command when|No connections available\.$|Queue limit reached\.$)/

/** Source: mysql2's lib/constants/errors.js, its connection and pool, and MariaDB's own errors, which it does not name. */
export const mysql: Family = {
  keysOf: (link) => {
    const code = text(link, "code")
    const message = text(link, "message")
    if (MYSQL2_WITHOUT_CODE.test(driverMessage(link))) return [driverMessage(link)]
    // Other server options, such as --secure-file-priv, give the same code for a permanent error.
    if (code === "ER_OPTION_PREVENTS_STATEMENT" && /read.only/.test(message)) return ["read-only"]
    const isMysql = /^(ER|PROTOCOL)_/.test(code) || text(link, "sqlMessage") !== ""
    return isMysql ? [code, field(link, "errno")] : undefined
  },
  kinds: {
    // The statement was not sent, but it may be the ROLLBACK that a library tries after a lost COMMIT.
    "Can't add new command when connection is in closed state": "transient",
    "No connections available.": "unapplied", // the pool is full
    "Queue limit reached.": "unapplied", // and so is its queue
    "read-only": "unapplied", // 1290, as during a failover
    1927: "transient", // MariaDB's ER_CONNECTION_KILLED
    1969: "transient", // MariaDB's ER_STATEMENT_TIMEOUT
    ER_CHECKREAD: "unapplied", // 1020, a write conflict under innodb_snapshot_isolation
    ER_CON_COUNT_ERROR: "unapplied", // 1040
    ER_SERVER_SHUTDOWN: "transient", // 1053
    ER_TOO_MANY_USER_CONNECTIONS: "unapplied", // 1203
    ER_LOCK_WAIT_TIMEOUT: "unapplied", // 1205
    ER_LOCK_DEADLOCK: "unapplied", // 1213
    ER_USER_LIMIT_REACHED: "unapplied", // 1226
    ER_QUERY_TIMEOUT: "transient", // 3024
    ER_LOCK_NOWAIT: "unapplied", // 3572
    ER_CLIENT_INTERACTION_TIMEOUT: "transient", // 4031
    PROTOCOL_CONNECTION_LOST: "transient",
    PROTOCOL_SEQUENCE_TIMEOUT: "transient"
  },
  otherwise: "lasting"
}

/** Source: SQLite's result codes. node:sqlite gives the number, and other drivers the name. Either may be extended. */
export const sqlite: Family = {
  keysOf: (link) => {
    const number = field(link, "errcode")
    if (text(link, "code") === "ERR_SQLITE_ERROR" && typeof number === "number") return [number & 0xff]
    return /^SQLITE_[A-Z]+/.exec(text(link, "code")) ?? undefined
  },
  kinds: { 5: "unapplied", SQLITE_BUSY: "unapplied", 6: "unapplied", SQLITE_LOCKED: "unapplied" },
  otherwise: "lasting"
}

/** Source: the mongodb driver's src/error.ts: its labels, its classes, and the codes that it retries. */
export const mongodb: Family = {
  keysOf: (link) => {
    if (!/^(Mongo|PoolCleared)/.test(text(link, "name"))) return undefined
    const labels = items(link, "errorLabels")
    // A commit that may have happened outweighs any other label.
    if (labels.includes("UnknownTransactionCommitResult")) return ["UnknownTransactionCommitResult"]
    if (labels.includes("TransientTransactionError")) return ["TransientTransactionError"]
    // A bulk write, such as `insertMany`, keeps the error that stopped it in `errorResponse`.
    return [...labels, text(link, "name"), field(link, "code"), at(link, "errorResponse.name")]
  },
  kinds: {
    TransientTransactionError: "unapplied",
    UnknownTransactionCommitResult: "transient",
    RetryableWriteError: "transient",
    RetryableError: "transient",
    MongoNetworkError: "transient",
    MongoNetworkTimeoutError: "transient",
    MongoOperationTimeoutError: "transient",
    MongoPoolClearedError: "transient",
    MongoServerSelectionError: "transient",
    MongoWaitQueueTimeoutError: "transient",
    MongooseServerSelectionError: "transient",
    PoolClearedOnNetworkError: "transient",
    6: "transient", // HostUnreachable
    7: "transient", // HostNotFound
    50: "transient", // MaxTimeMSExpired
    89: "transient", // NetworkTimeout
    91: "transient", // ShutdownInProgress
    112: "transient", // WriteConflict, outside a transaction
    134: "transient", // ReadConcernMajorityNotAvailableYet
    189: "transient", // PrimarySteppedDown
    262: "transient", // ExceededTimeLimit
    9001: "transient", // SocketException
    10107: "transient", // NotWritablePrimary
    11600: "transient", // InterruptedAtShutdown
    11602: "transient", // InterruptedDueToReplStateChange
    13435: "transient", // NotPrimaryNoSecondaryOk
    13436: "transient" // NotPrimaryOrSecondary
  },
  otherwise: "lasting"
}

const keysOfReply = (reply: string): Array<string> => [reply, reply.replace(/ .*/s, "")]

/** Why Redis discarded a transaction. It says so itself if it refused EXEC, and ioredis lists the refused commands. */
const reasonsToDiscard = (link: unknown): Array<string> => [
  ...(/^EXECABORT Transaction discarded because of: (.*)/.exec(text(link, "message"))?.slice(1) ?? []),
  ...items(link, "previousErrors").map((error) => text(error, "message"))
]

const isRefusal = (reply: string): boolean => keysOfReply(reply).some((key) => redis.kinds[key] === "unapplied")

/** Source: redis-server's replies. The classes are those of redis and ioredis. */
export const redis: Family = {
  keysOf: (link) => {
    if (!namesOf(link).some((name) => /^(SimpleError|BlobError|ErrorReply|ReplyError)$/.test(name))) return undefined
    const reply = text(link, "message")
    if (!reply.startsWith("EXECABORT ")) return keysOfReply(reply)
    const reasons = reasonsToDiscard(link)
    return reasons.every(isRefusal) ? reasons.flatMap(keysOfReply) : []
  },
  kinds: {
    BUSY: "unapplied",
    CLUSTERDOWN: "unapplied",
    LOADING: "unapplied",
    MASTERDOWN: "unapplied",
    NOREPLICAS: "unapplied",
    READONLY: "unapplied", // as after a failover
    TRYAGAIN: "unapplied",
    UNBLOCKED: "transient", // a blocking command was ended, as by a failover. It may be the WAIT after a write
    "UNBLOCKED the stream key no longer exists": "lasting",
    "ERR max number of clients reached": "unapplied"
  }
}

/** Source: redis's lib/errors.js, and ioredis's Redis.js and Command.js. */
export const redisClients: Family = {
  keysOf: (link) => [...namesOf(link), text(link, "message").replace(/ in \d+ms\.$/, "")],
  kinds: {
    // redis
    "Socket closed unexpectedly": "transient",
    "The client is offline": "unapplied",
    "One (or more) of the watched keys has been changed": "unapplied",
    ConnectionTimeoutError: "transient",
    RootNodesUnavailableError: "transient",
    SocketTimeoutError: "transient",
    SocketTimeoutDuringMaintenanceError: "transient",
    TimeoutReadError: "transient",
    // ioredis
    "Command timed out": "transient",
    "Connection is closed.": "transient",
    "Socket timeout. Expecting data, but didn't receive any": "transient",
    "Stream isn't writeable and enableOfflineQueue options is false": "unapplied",
    MaxRetriesPerRequestError: "transient"
  }
}
