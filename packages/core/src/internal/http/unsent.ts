// Whether a failure shows that a request was not applied. Whatever happens after a redirect says nothing of it.
import { failedConnections, field, text, urlNamedBy } from "@reprise/schedules/internal"

const withoutHash = (url: string): string => url.split("#", 1)[0] ?? url

/** Whether an address that a runtime reports is the one that was asked for. */
export const isSameUrl = (reported: string, url: URL): boolean =>
  URL.canParse(reported) && withoutHash(new URL(reported).href) === withoutHash(url.href)

/** The addresses that a host can have, if that is known without asking. */
const addressesOf = ({ hostname }: URL): Array<string> | undefined => {
  if (hostname === "localhost") return ["127.0.0.1", "::1"]
  return /^[\d.]+$|^\[/.test(hostname) ? [hostname.replace(/[[\]]/g, "")] : undefined
}

const failedAt = (url: URL, link: unknown): boolean => {
  // Bun names the first URL, wherever it failed.
  if (URL.canParse(text(link, "path"))) return false
  const named = urlNamedBy(link)
  if (named && !isSameUrl(named, url)) return false
  const address = text(link, "address")
  if (address && addressesOf(url)?.includes(address) === false) return false
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80))
  // undici's connect timeout gives the place only in words.
  const tried = /attempted address: (\S+),/.exec(text(link, "message"))?.[1]
  if (tried && tried !== `${url.hostname}:${port}`) return false
  return (field(link, "port") ?? port) === port && (field(link, "hostname") ?? url.hostname) === url.hostname
}

/** Whether no byte can have reached `url`. A failure to connect elsewhere came after a redirect. */
export const neverReached = (error: unknown, url: URL, mayRedirect: boolean): boolean => {
  const failures = failedConnections(error)
  return failures.length > 0 && (!mayRedirect || failures.every((link) => failedAt(url, link)))
}
