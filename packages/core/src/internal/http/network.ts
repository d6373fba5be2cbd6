// What a failed request says about the network. Runtimes agree on neither codes nor words.
import { hasProperty } from "effect/Predicate"

/** Codes of Node, undici and Bun that arise only before there is a connection. */
const neverConnected =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ConnectionRefused|FailedToOpenSocket)$/

/** Codes that can arise at any point of an exchange. Any other code, such as a certificate's, will not go away. */
const broken =
  /^(ECONN(RESET|ABORTED)|EPIPE|ETIMEDOUT|E(HOST|NET)(UNREACH|DOWN)|ENETRESET|EADDRNOTAVAIL|UND_ERR_(SOCKET|HEADERS_TIMEOUT)|ERR_HTTP2_(GOAWAY_SESSION|STREAM_ERROR)|ConnectionClosed)$/

/** For errors with no code: the words of Node, Chrome, Firefox, Safari, Bun, Deno, Workers and React Native. */
const wording =
  /^ ?(fetch failed|Failed to fetch|network error|NetworkError when attempting to fetch|Load failed|The Internet connection appears to be offline|The network connection was lost|A network error occurred|Unable to connect|The socket connection was closed|error sending request|Network connection lost|Network request failed)/

/** What undici and Deno put under those words for a request that can never work. */
const hopeless = /bad port|\bscheme\b|redirect|certificate/i

const field = (error: unknown, key: string): unknown => (hasProperty(error, key) ? error[key] : undefined)

const text = (error: unknown, key: string): string => {
  const value = field(error, key)
  return typeof value === "string" ? value : ""
}

/** An error and its causes. Node gives one for each address that it tried. */
const chain = (error: unknown, depth = 0): Array<unknown> => {
  if (error === undefined || depth > 5) return []
  const inner: unknown = field(error, "errors")
  return [
    error,
    ...(Array.isArray(inner) ? inner : [field(error, "cause")]).flatMap((cause) => chain(cause, depth + 1))
  ]
}

const coded = (error: unknown): Array<unknown> => chain(error).filter((link) => text(link, "code"))

/** Whether an error is a failure of the network, or a timeout, which may pass. */
export const isTransient = (error: unknown): boolean => {
  const codes = coded(error).map((link) => text(link, "code"))
  if (codes.length > 0) return codes.some((code) => neverConnected.test(code) || broken.test(code))
  if (chain(error).some((link) => /^(Attempt)?TimeoutError$/.test(text(link, "name")))) return true
  // A URL in a message may hold any word.
  const messages = chain(error).map((link) => text(link, "message").replace(/\S+:\/\/\S+/g, ""))
  return messages.some((message) => wording.test(message)) && !messages.some((message) => hopeless.test(message))
}

/** Whether no byte can have reached `url`. A failure to connect elsewhere came after a redirect, so the request was sent. */
export const neverReached = (error: unknown, url: URL | undefined): boolean => {
  const leaves = coded(error).filter((link) => !field(link, "errors"))
  const port = Number(url?.port || (url?.protocol === "https:" ? 443 : 80))
  return (
    leaves.length > 0 &&
    leaves.every(
      (link) =>
        (neverConnected.test(text(link, "code")) || field(link, "syscall") === "connect") &&
        (field(link, "port") ?? port) === port &&
        (field(link, "hostname") ?? url?.hostname) === url?.hostname
    )
  )
}

/** An error's code, or the stock words that it starts with. The rest of a message can quote a URL or a header. */
export const safeWords = (error: unknown): string | undefined =>
  text(coded(error)[0], "code") ||
  chain(error)
    .map((link) => wording.exec(text(link, "message"))?.[1])
    .find(Boolean)
