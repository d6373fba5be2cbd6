// Signs that the request which failed was not the call's first. An earlier one may have been applied.
import { at, field, text } from "./shape.ts"

/** Each is true, or above zero, once a redirect was followed. */
const redirectPaths = [
  "redirected", // a Response
  "response.redirected", // ky
  "response.source.redirected", // Effect's HttpClient, in a scope
  "response.original.source.redirected", // Effect's HttpClient
  "request._redirectCount", // axios, with no response
  "request._redirectable._redirectCount", // axios, with one
  "request.redirectUrls.length" // got
]

const isAboveZero = (value: unknown): boolean => value === true || (typeof value === "number" && value > 0)

/** Whether an error, or the response that it carries, shows that a redirect was followed. */
export const showsRedirect = (link: unknown): boolean => redirectPaths.some((path) => isAboveZero(at(link, path)))

/** AWS and Stripe say when they have retried by themselves. */
const wasRetried = (link: unknown): boolean => {
  const attempts = at(link, "$metadata.attempts")
  return (typeof attempts === "number" && attempts > 1) || /Request was retried \d+ times/.test(text(link, "message"))
}

/** Whether a connection failed at a host or a port other than that of `asked`. */
const failedElsewhere = (asked: string, link: unknown): boolean => {
  if (!URL.canParse(asked) || !text(link, "syscall")) return false
  const url = new URL(asked)
  const ownPort = Number(url.port || (url.protocol === "https:" ? 443 : 80))
  return (field(link, "port") ?? ownPort) !== ownPort || (field(link, "hostname") ?? url.hostname) !== url.hostname
}

/** Whether an error's links show a redirect, or a retry by the client itself. */
export const showsEarlierRequest = (links: ReadonlyArray<unknown>): boolean => {
  const asked = links.map((link) => text(field(link, "request"), "url")).find(Boolean) ?? ""
  return links.some((link) => showsRedirect(link) || wasRetried(link) || failedElsewhere(asked, link))
}
