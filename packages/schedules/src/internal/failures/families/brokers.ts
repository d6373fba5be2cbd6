// Classifies the errors of message brokers and mail servers.
import type { Family } from "../family.ts"
import { isHopeless } from "../network.ts"
import { field, text } from "../shape.ts"

/**
 * Source: kafkajs's src/errors.js and src/retry. Nothing here is `unapplied`: after a lost reply the producer
 * reconnects, even with `retries: 0`, and reports only how that went.
 */
export const kafka: Family = {
  keysOf: (link) => {
    const name = text(link, "name")
    if (!name.startsWith("KafkaJS") || isHopeless(link)) return undefined
    // Once its own retries are spent, kafkajs wraps the last error in one that it calls not retriable.
    if (field(link, "cause") ?? field(link, "errors")) return undefined
    return [text(link, "message"), name, field(link, "retriable") === true && "retriable"]
  },
  kinds: {
    "The producer is disconnected": "lasting", // marked as retriable, but only `connect()` mends it
    KafkaJSLockTimeout: "transient",
    KafkaJSTimeout: "transient",
    retriable: "transient"
  },
  otherwise: "lasting"
}

const AMQP_REPLY =
  /^(?:Operation failed: \w+;|(?:Channel closed|Handshake terminated) by server:|Connection closed:) (\d{3}) \(/

/** Why a channel or connection was closed. amqplib keeps this in the first line of `stackAtStateChange`. */
const reasonForClosing = (link: unknown): string | undefined =>
  /^Stack capture: (.*)/.exec(text(link, "stackAtStateChange"))?.[1]

/** Source: amqplib's lib/connect.js, connection.js and channel.js, and the reply codes of AMQP 0-9-1. */
export const amqp: Family = {
  keysOf: (link) => {
    const reason = reasonForClosing(link)
    const words = reason ?? text(link, "message")
    const reply = AMQP_REPLY.exec(words)?.[1]
    return [reply && `reply ${reply}`, reason ? `closed by ${reason}` : words]
  },
  kinds: {
    "reply 320": "transient", // CONNECTION_FORCED, as when the broker shuts down
    "reply 405": "transient", // RESOURCE_LOCKED, while another connection holds an exclusive queue
    "reply 506": "transient", // RESOURCE_ERROR
    "reply 541": "transient", // INTERNAL_ERROR
    "connect ETIMEDOUT": "unapplied",
    "Socket closed abruptly during opening handshake": "unapplied",
    "Unexpected close": "transient",
    "Heartbeat timeout": "transient",
    "Channel ended, no reply will be forthcoming": "transient",
    "channel closed": "transient", // before a message was confirmed
    "message nacked": "transient", // other queues may have taken it
    "closed by Socket error": "transient",
    "closed by Heartbeat timeout": "transient"
  }
}

/** nodemailer replaces the code of a socket's error with its own. Older versions do not keep the first one. */
const isTlsFailure = (link: unknown): boolean =>
  isHopeless({ code: field(link, "originalCode") }) || /certificate|SSL routines/.test(text(link, "message"))

/** Source: nodemailer's smtp-connection, and RFC 5321, section 4.2.1. */
export const smtp: Family = {
  keysOf: (link) => {
    const code = text(link, "code")
    const command = text(link, "command")
    if (command === "" || !/^E(AUTH|CONNECTION|DNS|ENVELOPE|MESSAGE|PROTOCOL|SOCKET|TIMEDOUT|TLS)$/.test(code)) {
      return undefined
    }
    const reply = field(link, "responseCode")
    if (typeof reply === "number") {
      if (reply < 400 || reply >= 500) return []
      // "CONN" marks a reply to no command, which may have come after the message was taken.
      return [command === "CONN" ? "4xx on closing" : "4xx to a command"]
    }
    if (command !== "CONN" || isTlsFailure(link)) return []
    return [text(link, "syscall"), text(link, "message"), code]
  },
  kinds: {
    "4xx to a command": "unapplied",
    "4xx on closing": "transient",
    connect: "unapplied",
    EDNS: "unapplied",
    "Connection closed unexpectedly": "transient", // which has the code ETLS in the middle of STARTTLS
    ECONNECTION: "transient",
    ESOCKET: "transient",
    ETIMEDOUT: "transient"
  },
  otherwise: "lasting"
}
