// Whether a failure shows that a request was not applied. Whatever happens after a redirect says nothing of it.
import { failedConnections, field, text, urlNamedBy } from "@reprise/schedules/internal"

const withoutHash = (url: string): string => url.split("#", 1)[0] ?? url

/** Whether an address that a runtime reports is the one that was asked for. */
export const isSameUrl = (reported: string, url: URL): boolean =>
  URL.canParse(reported) && withoutHash(new URL(reported).href) === withoutHash(url.href)

const isAddress = (host: string): boolean => /^[\d.]+$|:/.test(host)

/** The hosts and ports that a failure names. undici's connect timeout gives them only in words. */
const placesIn = (link: unknown): Array<{ host: string; port: unknown }> => {
  const words = /attempted address(?:es)?: (.*), timeout/.exec(text(link, "message"))?.[1]
  if (!words) return [{ host: text(link, "hostname") || text(link, "address"), port: field(link, "port") }]
  return words.split(", ").map((place) => {
    const colon = place.lastIndexOf(":")
    return { host: place.slice(0, colon), port: Number(place.slice(colon + 1)) }
  })
}

/** Whether a name or an address may be that of a URL's host. What a name resolves to is not known. */
const mayBeHostOf = (url: URL, reported: string): boolean => {
  const [host = "", own = ""] = [reported, url.hostname].map((name) => name.replace(/[[\]]/g, ""))
  if (host === "" || host === own) return true
  if (own === "localhost") return host === "127.0.0.1" || host === "::1"
  return isAddress(host) && !isAddress(own)
}

const failedAt = (url: URL, link: unknown): boolean => {
  // Bun names the first URL, wherever it failed.
  if (URL.canParse(text(link, "path"))) return false
  const named = urlNamedBy(link)
  if (named) return isSameUrl(named, url)
  const own = Number(url.port || (url.protocol === "https:" ? 443 : 80))
  return placesIn(link).every(({ host, port = own }) => port === own && mayBeHostOf(url, host))
}

/** Whether no byte can have reached `url`. A failure to connect elsewhere came after a redirect. */
export const neverReached = (error: unknown, url: URL, mayRedirect: boolean): boolean => {
  const failures = failedConnections(error)
  return failures.length > 0 && (!mayRedirect || failures.every((link) => failedAt(url, link)))
}
