// What an error says about the network. Runtimes agree on neither codes nor words.
//
// No list of what can go wrong on a network is whole. So these name families, and list what can never work.
import { chain, field, text } from "./shape.ts"

/** Codes of Node, undici and Bun that arise only before there is a connection. */
const unconnectedCodes =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ERR_SOCKET_CONNECTION_TIMEOUT|ConnectionRefused|FailedToOpenSocket)$/

/** Codes that can arise at any point of an exchange. */
const brokenCodes =
  /^(ECONN(RESET|ABORTED)|EPIPE|E(SOCKET)?TIMEDOUT|E(HOST|NET)(UNREACH|DOWN)|ENETRESET|EADDRNOTAVAIL|(UND_ERR|ERR_HTTP2|ERR_SOCKET)_\w+|ERR_TLS_HANDSHAKE_TIMEOUT|ERR_NETWORK|ConnectionClosed)$/

/** The words of Node, Chrome, Firefox, Safari, Bun, Deno, Workers and React Native for any failure of the network. */
const stockWords =
  /^ ?(fetch failed|Failed to fetch|network error|NetworkError when attempting to fetch|Load failed|The Internet connection appears to be offline|The network connection was lost|A network error occurred|Unable to connect|The socket connection was closed|error sending request|Network connection lost|Network request failed)/

/** Codes of a request that can never work, whatever it is wrapped in. */
const hopelessCodes = [
  /CERT|^UNABLE_TO_|^EPROTO$|^ERR_SSL_(?!.*BAD_RECORD_MAC)|^ERR_TLS_(?!HANDSHAKE_TIMEOUT)|^(EACCES|EPERM)$/,
  /INVALID|BAD_PORT|OVERFLOW|NOT_SUPPORTED|REDIRECT|^ABORT_ERR$/,
  /^UND_ERR_(CLOSED|DESTROYED|REQ_CONTENT_LENGTH_MISMATCH|RES_EXCEEDED_MAX_SIZE|RESPONSE.*)$/
]

/** What undici and Deno say of one, with no code. */
const hopelessWords = /bad port|\bscheme\b|redirect|certificate|integrity mismatch|request mode|detached ArrayBuffer/i

/** undici reports a proxy's answer to CONNECT as an abort. */
const proxyAnswer = /^Proxy response \((\d+)\)/

const URLS = /\w+:\/\/[^\s)]+/g

/** A message without its URLs, which may hold any word. */
const wordsOf = (link: unknown): string => text(link, "message").slice(0, 2000).replace(URLS, "")

/** Whether one link of a chain shows that the request can never work, or was called off. */
export const isHopeless = (link: unknown): boolean => {
  const code = text(link, "code")
  if (code === "UND_ERR_ABORTED") return !/^(408|429|5..)$/.test(proxyAnswer.exec(wordsOf(link))?.[1] ?? "")
  // A session that has ended is "invalid", and a new one may work.
  if (/^ERR_HTTP2_INVALID_(SESSION|STREAM)$/.test(code)) return false
  return hopelessCodes.some((codes) => codes.test(code))
}

const isUnconnected = (link: unknown): boolean =>
  unconnectedCodes.test(text(link, "code")) ||
  (field(link, "syscall") ?? field(link, "erroredSysCall")) === "connect" ||
  wordsOf(link).includes("client error (Connect)")

/** Whether an error is a failure of the network, or a timeout, which may pass. */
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

/** The links that say where a connection failed, if that is all that went wrong. Otherwise none. */
export const failedConnections = (error: unknown): Array<unknown> => {
  const telling = chain(error).filter(
    (link) => !field(link, "errors") && (isUnconnected(link) || brokenCodes.test(text(link, "code")))
  )
  return telling.every(isUnconnected) ? telling : []
}

/** The URL that an error's message names, as Deno's and node-fetch's do. */
export const urlNamedBy = (link: unknown): string | undefined => text(link, "message").slice(0, 2000).match(URLS)?.[0]

/** An error's code, or the stock words that it starts with. The rest of a message can quote a URL or a header. */
export const safeWords = (error: unknown): string | undefined => {
  const links = chain(error)
  const codes = links.map((link) => text(link, "code"))
  return [...codes, ...links.map((link) => stockWords.exec(wordsOf(link))?.[1])].find(Boolean)
}
