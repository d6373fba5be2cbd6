// Finds the JSON body of the response that an error carries, wherever its SDK put it.
import { field, text } from "./shape.ts"

const bodyPaths = [
  "responseBody", // Vercel's AI SDK, whose `data` keeps only some fields
  "response.data", // axios, gaxios, Octokit
  "response.body", // got
  "response.bodyAsText", // Azure
  "http.body", // Effect AI
  "data", // ky
  "body", // undici
  "message" // @google/genai
]

/**
 * The longest body that is parsed. An API's error is short, and a long text is too costly to parse at every failure.
 */
const MAX_LENGTH = 65_536

const parsed = (body: unknown): unknown => {
  if (typeof body !== "string") return body
  // @google/genai puts these words before an error that it found in a stream.
  const json = body.length > MAX_LENGTH ? "" : body.replace(/^got status: \w+\. /, "").trimStart()
  try {
    return /^[{[]/.test(json) ? JSON.parse(json) : undefined
  } catch {
    return undefined
  }
}

/** Only an own property is read, because node-fetch's Response inherits a `data` getter that prints a warning. */
const bodyAt = (link: unknown, path: string): unknown => {
  const keys = path.split(".")
  const key = keys.pop() ?? ""
  const owner = keys.reduce(field, link)
  try {
    return Object.hasOwn(Object(owner), key) ? parsed(field(owner, key)) : undefined
  } catch {
    return undefined
  }
}

/** Google's streaming endpoints send a list, whose only item is the usual body of an error. */
const outOfList = (body: unknown): unknown => (field(body, "length") === 1 ? field(body, "0") : body)

/** The `error` object in a response's body, where OpenAI, Anthropic, Google, Stripe and Azure give the details. */
export const apiErrorOf = (link: unknown): unknown => {
  for (const path of bodyPaths) {
    const error = field(outOfList(bodyAt(link, path)), "error")
    if (typeof error === "object" && error !== null) return error
  }
  // Anthropic's SDK keeps the whole body as `error`, and OpenAI's keeps only this part.
  const kept = outOfList(field(link, "error"))
  return field(kept, "error") ?? kept
}

/** Whether a response is GitHub's secondary rate limit, which may be recognisable only by its message. */
export const isSecondaryRateLimit = (link: unknown): boolean =>
  bodyPaths.some((path) => /\bsecondary rate limit\b/i.test(text(bodyAt(link, path), "message")))
