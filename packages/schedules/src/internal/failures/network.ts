// Recognises network failures. Each runtime has its own codes and messages for them.
//
// No list of network failures can be complete. So these patterns match broad groups, and then exclude the failures that
// a retry can never fix.
import { chain, field, text } from "./shape.ts"

/** Codes of Node, undici and Bun that occur only before a connection is made. */
const unconnectedCodes =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ERR_SOCKET_CONNECTION_TIMEOUT|ConnectionRefused|FailedToOpenSocket)$/

/** Codes that can occur at any point in a request. */
const brokenCodes =
  /^(ECONN(RESET|ABORTED)|EPIPE|E(SOCKET)?TIMEDOUT|E(HOST|NET)(UNREACH|DOWN)|ENETRESET|EADDRNOTAVAIL|(UND_ERR|ERR_HTTP2|ERR_SOCKET)_\w+|ERR_TLS_HANDSHAKE_TIMEOUT|ERR_NETWORK|ConnectionClosed)$/

/** The generic network error messages of Node, Chrome, Firefox, Safari, Bun, Deno, Workers and React Native. */
const stockWords =
  /^ ?(fetch failed|Failed to fetch|network error|NetworkError when attempting to fetch|Load failed|The Internet connection appears to be offline|The network connection was lost|A network error occurred|Unable to connect|The socket connection was closed|error sending request|Network connection lost|Network request failed)/

/** Codes that mean a request can never work, whatever error wraps them. */
const hopelessCodes = [
  /CERT|^UNABLE_TO_|^EPROTO$|^ERR_SSL_(?!.*BAD_RECORD_MAC)|^ERR_TLS_(?!HANDSHAKE_TIMEOUT)|^(EACCES|EPERM)$/,
  /INVALID|BAD_PORT|OVERFLOW|NOT_SUPPORTED|REDIRECT|^ABORT_ERR$/,
  /^UND_ERR_(CLOSED|DESTROYED|REQ_CONTENT_LENGTH_MISMATCH|RES_EXCEEDED_MAX_SIZE|RESPONSE.*)$/
]

/** Messages that mean the same, which undici and Deno give with no code. */
const hopelessWords = /bad port|\bscheme\b|redirect|certificate|integrity mismatch|request mode|detached ArrayBuffer/i

/** undici reports a proxy's answer to CONNECT as an abort. */
const proxyAnswer = /^Proxy response \((\d+)\)/

const URLS = /\w+:\/\/[^\s)]+/g

/** An error's message without its URLs, which could contain any of the words that we search for. */
const wordsOf = (link: unknown): string => text(link, "message").slice(0, 2000).replace(URLS, "")

/** Whether one error shows that the request can never work, or was aborted. */
export const isHopeless = (link: unknown): boolean => {
  const code = text(link, "code")
  if (code === "UND_ERR_ABORTED") return !/^(408|429|5..)$/.test(proxyAnswer.exec(wordsOf(link))?.[1] ?? "")
  // These codes contain INVALID, but mean only that an HTTP/2 session has ended. A new one may work.
  if (/^ERR_HTTP2_INVALID_(SESSION|STREAM)$/.test(code)) return false
  return hopelessCodes.some((codes) => codes.test(code))
}

/**
 * Whether HTTP/2 guarantees that a request was not processed (RFC 9113, section 8.7). node:http2 also reports a stream
 * above the last id of a graceful GOAWAY as refused.
 *
 * Two of undici's signs prove nothing. Its `http2ErrorCode` may be the code of the whole session. Its error for a GOAWAY
 * is, before version 8, also given to requests that the server has accepted.
 */
export const isRefusedStream = (link: unknown): boolean => {
  const code = text(link, "code")
  if (code === "ERR_HTTP2_GOAWAY_SESSION") return true
  return code === "ERR_HTTP2_STREAM_ERROR" && text(link, "message").endsWith("NGHTTP2_REFUSED_STREAM")
}

const isUnconnected = (link: unknown): boolean =>
  isRefusedStream(link) ||
  unconnectedCodes.test(text(link, "code")) ||
  (field(link, "syscall") ?? field(link, "erroredSysCall")) === "connect" ||
  wordsOf(link).includes("client error (Connect)")

/** Whether an error is a transient network failure or a timeout. */
export const isNetworkFailure = (error: unknown): boolean => {
  const links = chain(error)
  if (links.some(isHopeless)) return false
  if (links.some((link) => brokenCodes.test(text(link, "code")) || (text(link, "code") && isUnconnected(link)))) {
    return true
  }
  if (links.some((link) => /^(Attempt)?TimeoutError$/.test(text(link, "name")))) return true
  const from = links.findIndex((link) => stockWords.test(wordsOf(link)))
  return from >= 0 && !links.slice(from).some((link) => hopelessWords.test(wordsOf(link)))
}

/** The failures to connect, or to open a stream, in an error's chain. Empty if it also shows a connection that broke. */
export const failedConnections = (error: unknown): Array<unknown> => {
  const telling = chain(error).filter(
    (link) => !field(link, "errors") && (isUnconnected(link) || brokenCodes.test(text(link, "code")))
  )
  return telling.every(isUnconnected) ? telling : []
}

/** The URL that an error's message names, as Deno's and node-fetch's do. */
export const urlNamedBy = (link: unknown): string | undefined => text(link, "message").slice(0, 2000).match(URLS)?.[0]

/**
 * A description that is safe to log: an error's code, or the generic start of its message. The rest of a message can
 * quote a URL or a header.
 */
export const safeWords = (error: unknown): string | undefined => {
  const links = chain(error)
  const codes = links.map((link) => text(link, "code"))
  return [...codes, ...links.map((link) => stockWords.exec(wordsOf(link))?.[1])].find(Boolean)
}
