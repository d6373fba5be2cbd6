// Replies that more than one client is given, in the shapes that their services document.
import { json } from "./fakeHttp.ts"

/** OpenAI's 429 for spent credit. */
export const spentCredit = json(429, {
  error: { message: "no credit", type: "insufficient_quota", param: null, code: "insufficient_quota" }
})

/** The 403 of Google's older APIs, such as Drive and Gmail. */
export const google403 = (reason: string) =>
  json(403, { error: { code: 403, message: "no", errors: [{ domain: "usageLimits", reason, message: "no" }] } })

/** The body of Gemini's rate limit, which asks for 17.5 seconds. */
export const geminiQuota = {
  error: {
    code: 429,
    message: "no",
    status: "RESOURCE_EXHAUSTED",
    details: [
      { "@type": "type.googleapis.com/google.rpc.QuotaFailure", violations: [] },
      { "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: "17.5s" }
    ]
  }
}

/** GitHub's 403, with a quota that is reset 30 seconds after the reply's date. */
export const github403 = (message: string, remaining: number, headers: Record<string, string> = {}) =>
  json(403, { message }, { ...githubQuota(remaining), ...headers })

/** GitHub's headers for a quota that is reset 30 seconds after the reply's date. */
export const githubQuota = (remaining: number) => ({
  date: new Date(1_700_000_000_000).toUTCString(),
  "x-ratelimit-remaining": String(remaining),
  "x-ratelimit-reset": "1700000030"
})
