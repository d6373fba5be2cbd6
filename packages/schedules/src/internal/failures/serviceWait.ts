// Reads the waits that services ask for outside HTTP headers. All results are in milliseconds.
import { GITHUB_WAIT } from "./askedWait.ts"
import { apiErrorOf, isSecondaryRateLimit } from "./body.ts"
import { headerIn } from "./response.ts"
import { at, field, items, text } from "./shape.ts"

const SLACK_RATE_LIMIT = "slack_webapi_rate_limited_error"

/** Source: @slack/web-api, whose `retryAfter` is in seconds. */
export const slackWait = (link: unknown): number | undefined => {
  const code = text(link, "code")
  if (!code.startsWith("slack_webapi_")) return undefined
  const path = code === SLACK_RATE_LIMIT ? "retryAfter" : "data.response_metadata.retryAfter"
  const seconds = at(link, path)
  return typeof seconds === "number" ? seconds * 1000 : undefined
}

/** Source: google.rpc.RetryInfo, whose delay is written as "17.5s". */
export const googleWait = (link: unknown): number | undefined => {
  const info = items(apiErrorOf(link), "details").find((detail) => text(detail, "@type").endsWith(".RetryInfo"))
  const seconds = /^(\d+(?:\.\d+)?)s$/.exec(text(info, "retryDelay"))?.[1]
  return seconds === undefined ? undefined : Math.ceil(Number(seconds) * 1000)
}

/** Source: gRPC's retry design (gRFC A6). A negative wait asks for no retry at all. */
export const grpcPushback = (link: unknown): number | undefined => {
  const pushback = headerIn(field(link, "metadata"))?.("grpc-retry-pushback-ms") ?? ""
  return /^-?\d+$/.test(pushback) ? Number(pushback) : undefined
}

/** Source: GitHub's docs on rate limits, which ask for a minute when no header gives a wait. */
const githubWait = (link: unknown): number | undefined => (isSecondaryRateLimit(link) ? GITHUB_WAIT : undefined)

/** The wait that one error asks for outside its HTTP headers. */
export const serviceWait = (link: unknown): number | undefined =>
  googleWait(link) ?? grpcPushback(link) ?? githubWait(link)
