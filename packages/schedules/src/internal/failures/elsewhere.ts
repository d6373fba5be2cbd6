// Detects that a request may have failed after a redirect. Such a failure says nothing about the first request, which
// may have been applied. `Classifier.unapplied` and HttpRetry both use this.
import * as Redacted from "effect/Redacted"
import { failedConnections, isRefusedStream, urlNamedBy } from "./network.ts"
import { at, chain, field, items, text } from "./shape.ts"

/** Each is true, or above zero, once a redirect was followed. */
const redirectPaths = [
  "redirected", // a Response
  "response.redirected", // ky
  "request._redirectCount", // axios, with no response
  "request._redirectable._redirectCount", // axios, with one
  "request.redirectUrls.length" // got
]

const isAboveZero = (value: unknown): boolean => value === true || (typeof value === "number" && value > 0)

/** undici's redirect interceptor lists every URL that has answered, the first included. */
const hasUndiciHops = (response: unknown): boolean => items(field(response, "context"), "history").length > 1

/** Goes by public members. `urlParamsBody` is not read, because its getter may start to consume the body. */
const isEffectResponse = (value: unknown): boolean => {
  try {
    return typeof field(value, "status") === "number" && "urlParamsBody" in Object(value)
  } catch {
    return false
  }
}

/** The response of Effect's HttpClient that a value is, or carries. */
const effectResponseIn = (link: unknown): unknown => [link, field(link, "response")].find(isEffectResponse)

/**
 * Effect has no public sign of a redirect, so this reads the platform's response from its private fields. If they hold
 * nothing that we know, a redirect cannot be ruled out.
 */
const isKnownToBeDirect = (response: unknown): boolean => {
  const source = chain(response)
    .map((wrapper) => field(wrapper, "source"))
    .find(Boolean)
  if (field(source, "redirected") === false) return true
  // node:http follows no redirects.
  if (text(source, "httpVersion") !== "") return true
  return field(source, "context") !== undefined && !hasUndiciHops(source)
}

const mayHaveBeenRedirected = (link: unknown): boolean => {
  const response = effectResponseIn(link)
  if (response) return !isKnownToBeDirect(response)
  return hasUndiciHops(link) || redirectPaths.some((path) => isAboveZero(at(link, path)))
}

const withoutHash = (url: URL): string => url.href.split("#", 1)[0] ?? ""

const isOtherUrl = (reported: string, url: URL): boolean =>
  !URL.canParse(reported) || withoutHash(new URL(reported)) !== withoutHash(url)

const wasAnsweredElsewhere = (link: unknown, url: URL): boolean => {
  const response = field(link, "response") ?? (field(link, "status") === undefined ? undefined : link)
  const reported = text(response, "url")
  return reported !== "" && isOtherUrl(reported, url)
}

const isAddress = (host: string): boolean => /^[\d.]+$|:/.test(host)

/** The hosts and ports that a failure names. undici's connect timeout gives them only in its message. */
const placesIn = (link: unknown): Array<{ host: string; port: unknown }> => {
  const words = /attempted address(?:es)?: (.*), timeout/.exec(text(link, "message"))?.[1]
  if (!words) return [{ host: text(link, "hostname") || text(link, "address"), port: field(link, "port") }]
  return words.split(", ").map((place) => {
    const colon = place.lastIndexOf(":")
    return { host: place.slice(0, colon), port: Number(place.slice(colon + 1)) }
  })
}

/** Whether a reported name or address may be the URL's host. No DNS lookup is made, so any address may match a name. */
const mayBeHostOf = (url: URL, reported: string): boolean => {
  const [host = "", own = ""] = [reported, url.hostname].map((name) => name.replace(/[[\]]/g, ""))
  if (host === "" || host === own) return true
  if (own === "localhost") return host === "127.0.0.1" || host === "::1"
  return isAddress(host) && !isAddress(own)
}

const connectedElsewhere = (link: unknown, url: URL | undefined): boolean => {
  // Bun reports the first URL even if a later one failed, so a redirect cannot be ruled out.
  if (URL.canParse(text(link, "path"))) return true
  if (!url) return false
  const named = urlNamedBy(link)
  if (named) return isOtherUrl(named, url)
  const own = Number(url.port || (url.protocol === "https:" ? 443 : 80))
  return placesIn(link).some(({ host, port = own }) => port !== own || !mayBeHostOf(url, host))
}

/** `fetch` follows redirects without a trace, and a refused stream names no address that could rule one out. */
const isStreamRefusedInFetch = (links: ReadonlyArray<unknown>): boolean =>
  links.some(isRefusedStream) && links.some((link) => text(link, "message") === "fetch failed")

/** The URL of the request that an error carries. Effect stores the query separately, as a list of pairs. */
const requestedUrl = (links: ReadonlyArray<unknown>): URL | undefined => {
  const request = links.map((link) => field(link, "request")).find((found) => URL.canParse(text(found, "url")))
  if (!request) return undefined
  const url = new URL(text(request, "url"))
  for (const pair of [...items(request, "urlParams"), ...items(field(request, "urlParams"), "params")]) {
    const value = field(pair, "1")
    url.searchParams.append(text(pair, "0"), String(Redacted.isRedacted(value) ? Redacted.value(value) : value))
  }
  return url
}

/**
 * Whether an error or a response may have come from somewhere else than `sentTo`. Without `sentTo`, the request that the
 * error carries is used, if there is one.
 */
export const failedElsewhere = (failure: unknown, sentTo?: URL): boolean => {
  const links = chain(failure)
  const url = sentTo ?? requestedUrl(links)
  if (links.some((link) => mayHaveBeenRedirected(link) || (url && wasAnsweredElsewhere(link, url)))) return true
  if (url && isStreamRefusedInFetch(links)) return true
  return failedConnections(failure).some((link) => connectedElsewhere(link, url))
}
