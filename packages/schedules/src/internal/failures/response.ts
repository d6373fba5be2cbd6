// Finds the HTTP response that an error carries, wherever its SDK put it.
import type { Header } from "./askedWait.ts"
import { at, field, text } from "./shape.ts"

const statusPaths = [
  "status", // a Response, openai, Anthropic, axios, Octokit
  "statusCode", // Stripe, undici, Azure, Vercel's AI SDK
  "response.status", // axios, ky, Effect's HttpClient
  "response.statusCode", // got
  "$metadata.httpStatusCode", // AWS
  "http.response.status" // Effect AI
]

const headerPaths = [
  "response.headers", // axios, ky, got, Effect's HttpClient
  "$response.headers", // AWS
  "http.response.headers", // Effect AI
  "responseHeaders", // Vercel's AI SDK
  "headers" // a Response, openai, Stripe, undici
]

const isStatus = (value: unknown): value is number => typeof value === "number" && value >= 100 && value <= 599

/** Octokit gives the status 500 to whatever `fetch` throws, even an abort or a bug, though no server has answered. */
const hasMadeUpStatus = (link: unknown): boolean => {
  if (field(link, "status") !== 500 || field(link, "response")) return false
  const name = text(link, "name")
  return name === "AbortError" || (name === "HttpError" && Boolean(field(link, "request") && field(link, "cause")))
}

/** The status of a response, or of the one that an error carries. */
export const statusOf = (link: unknown): number | undefined =>
  hasMadeUpStatus(link) ? undefined : statusPaths.map((path) => at(link, path)).find(isStatus)

/** The status that an HttpApi error's class is declared with. The error itself keeps nothing of the response. */
export const declaredStatusOf = (link: unknown): unknown => at(link, "constructor.ast.annotations.httpApiStatus")

const lookUp = (headers: object, name: string): unknown => {
  const get = field(headers, "get")
  if (typeof get === "function") return get.call(headers, name)
  return field(headers, Object.keys(headers).find((key) => key.toLowerCase() === name) ?? name)
}

/** Reads `Headers`, gRPC's `Metadata`, or a record with names in any case. */
export const headerIn = (headers: unknown): Header | undefined => {
  if (typeof headers !== "object" || headers === null) return undefined
  return (name) => {
    try {
      const [value] = [lookUp(headers, name)].flat()
      return typeof value === "string" || typeof value === "number" ? String(value) : ""
    } catch {
      return ""
    }
  }
}

/** Reads the headers of a response, or of the one that an error carries. */
export const headerOf = (link: unknown): Header | undefined =>
  headerPaths.map((path) => headerIn(at(link, path))).find(Boolean)

/** What the `x-should-retry` header, or Stripe's, says of a response or of the one that an error carries. */
export const retryAdviceOf = (link: unknown): boolean | undefined => {
  const header = headerOf(link)
  const advice = header?.("x-should-retry") || header?.("stripe-should-retry")
  return advice === "true" || advice === "false" ? advice === "true" : undefined
}
