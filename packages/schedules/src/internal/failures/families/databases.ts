import type { Family } from "../family.ts"
import { field, items, namesOf, text } from "../shape.ts"

/** Source: PostgreSQL's errcodes.txt. pg, postgres.js and Effect's client all keep the server's fields. */
export const postgres: Family = {
  keysOf: (link) => {
    const code = text(link, "code")
    // Five digits alone could be anyone's code.
    const isSqlState = /^\d\dP\d\d$/.test(code) || (/^[\dA-Z]{5}$/.test(code) && text(link, "severity") !== "")
    return isSqlState ? [code] : undefined
  },
  kinds: {
    "08000": "transient", // connection_exception
    "08001": "transient", // sqlclient_unable_to_establish_sqlconnection, from a foreign server in mid-statement
    "08003": "transient", // connection_does_not_exist
    "08004": "transient", // sqlserver_rejected_establishment_of_sqlconnection
    "08006": "transient", // connection_failure
    "08007": "transient", // transaction_resolution_unknown
    "25P03": "transient", // idle_in_transaction_session_timeout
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

const MYSQL2_WITHOUT_CODE = /^(Can't add new command when|No connections available\.$|Queue limit reached\.$)/

/** Source: mysql2's lib/constants/errors.js, its connection and pool, and MariaDB's own errors, which it does not name. */
export const mysql: Family = {
  keysOf: (link) => {
    const code = text(link, "code")
    const message = text(link, "message")
    if (MYSQL2_WITHOUT_CODE.test(message)) return [message]
    // Other options, such as --secure-file-priv, give the same code and will not pass.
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

/** Source: Prisma's error reference. */
export const prisma: Family = {
  keysOf: (link) =>
    text(link, "name").startsWith("PrismaClient") ? [text(link, "code"), text(link, "errorCode")] : undefined,
  kinds: {
    P1001: "unapplied", // the server cannot be reached
    P1002: "transient", // it was reached, and timed out
    P1008: "transient", // an operation timed out
    P1017: "transient", // the server closed the connection
    P2024: "unapplied", // the pool had no connection in time
    P2034: "unapplied", // a write conflict or a deadlock
    P2037: "unapplied" // too many connections
  },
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
    return [...labels, text(link, "name"), field(link, "code")]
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
    89: "transient", // NetworkTimeout
    91: "transient", // ShutdownInProgress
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

/** Source: redis-server's replies, each of which refuses a command. The classes are those of redis and ioredis. */
export const redis: Family = {
  keysOf: (link) => {
    if (!namesOf(link).some((name) => /^(SimpleError|BlobError|ErrorReply|ReplyError)$/.test(name))) return undefined
    const reply = text(link, "message")
    return [reply, reply.split(" ", 1)[0]]
  },
  kinds: {
    BUSY: "unapplied",
    CLUSTERDOWN: "unapplied",
    LOADING: "unapplied",
    MASTERDOWN: "unapplied",
    NOREPLICAS: "unapplied",
    READONLY: "unapplied", // as after a failover
    TRYAGAIN: "unapplied",
    "ERR max number of clients reached": "unapplied"
  }
}
