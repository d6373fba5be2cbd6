// Classifies the errors of sockets, and those from the operating system's limits.
import type { Family } from "../family.ts"
import { at, field, text } from "../shape.ts"

/** Source: effect/socket/Socket, and IANA's registry of WebSocket close codes. Other reasons go by their cause. */
export const effectSocket: Family = {
  keysOf: (link) => {
    const tag = text(link, "_tag")
    if (tag === "SocketCloseError") return [field(link, "code")]
    if (!/^Socket(Open|Read|Write)Error$/.test(tag)) return undefined
    return [
      text(link, "kind"),
      at(link, "cause.type") === "error" && "an error event",
      at(link, "cause.code"),
      at(link, "cause.message")
    ]
  },
  kinds: {
    Timeout: "transient",
    // The standard WebSocket does not say what went wrong. If the event does carry an error, that is read too.
    "an error event": "transient",
    "ping timeout": "transient", // RpcClient has heard nothing from the server
    "socket closed": "transient", // while a write was waiting for room
    ERR_STREAM_DESTROYED: "transient", // before a write
    1001: "transient", // going away
    1006: "transient", // lost, with no close frame
    1011: "transient", // an internal error
    1012: "transient", // a restart
    1013: "transient", // try again later
    1014: "transient" // a bad gateway
  }
}

/**
 * Source: effect/rpc/RpcClient. A clean close is the normal end of a socket, but it cuts a call short. Effect reports
 * the end of a TCP connection as 1000, even if the server crashed.
 */
export const rpcSocket: Family = {
  keysOf: (link) =>
    text(link, "_tag") === "RpcClientError" && at(link, "reason._tag") === "SocketCloseError"
      ? [at(link, "reason.code")]
      : undefined,
  kinds: {
    1000: "transient", // a normal close
    1005: "transient" // a close frame with no code
  }
}

const WS_HANDSHAKE = /^(?:Unexpected server response: (\d+)|Opening handshake has timed out)$/
const WS_MISMATCH = /^(Invalid (Upgrade|Sec-WebSocket-\w+) header|Server sent .*subprotocol.*)$/

/** Source: ws's lib/websocket.js. It gives the status of a refused handshake only in words. */
export const ws: Family = {
  keysOf: (link) => {
    const message = text(link, "message")
    if (text(link, "code").startsWith("WS_ERR_") || WS_MISMATCH.test(message)) return []
    return WS_HANDSHAKE.exec(message) ?? undefined
  },
  kinds: {
    "Opening handshake has timed out": "transient",
    408: "transient",
    429: "throttled",
    500: "transient",
    502: "transient",
    503: "transient",
    504: "transient"
  },
  otherwise: "lasting"
}

/** Source: errno(3). A call such as `fs.cp` makes many system calls, so it may have done a part of its work. */
export const system: Family = {
  // Leave a failure to connect to network.ts, which knows that it had no effect, whatever its code.
  keysOf: (link) => (text(link, "syscall") === "connect" ? undefined : [text(link, "code")]),
  kinds: {
    EAGAIN: "transient", // the call would block, or the system has no room for another process
    EBUSY: "transient",
    EMFILE: "transient", // the process has too many open files
    ENFILE: "transient" // the system has
  }
}
