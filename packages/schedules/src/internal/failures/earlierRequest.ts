// Signs that the request which failed was not the call's first. An earlier one may have been applied.
import { failedElsewhere } from "./elsewhere.ts"
import { hasMarkedHeaders } from "./maybeApplied.ts"
import { at, chain, text } from "./shape.ts"

/** Where clients count their own retries, from 0. */
const retryCountPaths = [
  "request.retryCount", // got
  "request.request.retryCount", // Octokit's plugins
  "config.retryConfig.currentRetryAttempt", // gaxios
  "config.raxConfig.currentRetryAttempt", // retry-axios
  "config.axios-retry.retryCount" // axios-retry
]

/** Where clients count their own attempts, from 1. */
const attemptCountPaths = [
  "$metadata.attempts", // AWS
  "attemptNumber" // p-retry, inside the SDKs of Slack and Gemini
]

const isAbove = (count: unknown, least: number): boolean => typeof count === "number" && count > least

/** Whether an error shows that the client has already retried by itself. Stripe shows it only in the message. */
const wasRetried = (link: unknown): boolean => {
  // kafkajs reconnects after a lost reply, even with `retries: 0`.
  if (text(link, "name").startsWith("KafkaJS")) return true
  if (retryCountPaths.some((path) => isAbove(at(link, path), 0))) return true
  if (attemptCountPaths.some((path) => isAbove(at(link, path), 1))) return true
  if (text(link, "code") === "UND_ERR_REQ_RETRY") return true
  return /Request was retried \d+ times/.test(text(link, "message"))
}

/** The URL that a request was first sent to, for clients that do not report it in `request.url`. */
const firstUrlOf = (link: unknown): URL | undefined => {
  const anthropicHost = /^Connection to (\S+) failed: /.exec(text(link, "message"))?.[1]
  const url =
    text(at(link, "config.url"), "href") || // gaxios
    (text(link, "name") === "AI_APICallError" && text(link, "url")) ||
    (anthropicHost && `https://${anthropicHost}`)
  return url && URL.canParse(url) ? new URL(url) : undefined
}

const wasRedirected = (error: unknown): boolean => failedElsewhere(error, chain(error).map(firstUrlOf).find(Boolean))

/** Whether an error shows a redirect, a client's own retry, or a response that HttpRetry marked as possibly applied. */
export const showsEarlierRequest = (error: unknown): boolean =>
  wasRedirected(error) || chain(error).some((link) => wasRetried(link) || hasMarkedHeaders(link))
