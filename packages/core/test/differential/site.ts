// Two real servers that follow a script, and write down all that they are sent.
import { Arbitrary, Effect } from "effect"
import { oneOf } from "../support/arbitrary.ts"
import { type Answer, serve } from "../support/server.ts"
import { type Plan, policyOf } from "./policies.ts"

export interface Script {
  /** How many requests fail before the site works. */
  readonly failures: number
  readonly failure: "503" | "drop"
  readonly failsAt: "/start" | "/end"
  readonly redirect: number | undefined
  readonly redirectsTo: "here" | "elsewhere"
  readonly status: number
}

export const scripts: Arbitrary.Arbitrary<Script> = Arbitrary.all({
  failures: oneOf(0, 0, 1, 1, 2, 4),
  failure: oneOf("503", "503", "drop"),
  failsAt: oneOf("/start", "/start", "/end"),
  redirect: oneOf(undefined, undefined, undefined, undefined, 301, 302, 303, 307, 307, 308),
  redirectsTo: oneOf("here", "elsewhere"),
  status: oneOf(200, 200, 204, 404, 409)
})

/** Hides what differs between two runs of one case: the boundaries of forms, the ids of spans and the visit's number. */
export const steady = (text: string) =>
  text
    .replaceAll(/formdata-undici-\d+/g, "boundary")
    .replaceAll(/[\da-f]{32}-[\da-f]{16}(-\d-[\da-f]{16})?/g, "ids")
    .replaceAll(/visit-\d+/g, "visit")

/** What a script has met so far. */
const visitOf = (script: Script, url: string) => ({
  script,
  url,
  requests: [] as Array<{ method: string; isKeyed: boolean; hasBody: boolean; line: string }>,
  failed: 0,
  onRequest: () => {},
  /** The end of the last answer's body waits for this. */
  beforeEnd: Promise.resolve()
})
export type Visit = ReturnType<typeof visitOf>

export const openSite = Effect.gen(function* () {
  let visit: Visit
  let visits = 0

  const answer =
    (name: "here" | "elsewhere"): Answer =>
    (response) => {
      const { method, url, headers, body } = servers[name].requests.pop()!
      // A request that was aborted can still arrive, during the next visit.
      if (!url.includes(`/visit-${visits}/`)) return response.destroy()
      const { failure, failures, failsAt, redirect, redirectsTo, status } = visit.script
      const fields = Object.entries(headers).map(([field, value]) => `${field}: ${String(value)}`)
      const line = steady(`${name} gets ${method} ${url} [${fields.toSorted().join(", ")}] ${body}`)
      const count = visit.requests.push({ method, isKeyed: "idempotency-key" in headers, hasBody: body !== "", line })
      visit.onRequest()

      response.sendDate = false
      response.setHeader("set-cookie", [`count=${count}`, "theme=dark"])
      const location =
        redirect && url.startsWith("/start") ? `${servers[redirectsTo].url}/end/visit-${visits}/` : undefined
      if (visit.failed < failures && url.startsWith(failsAt)) {
        visit.failed++
        return failure === "drop" ? response.destroy() : response.writeHead(503).end("busy")
      }
      if (location) return response.writeHead(redirect!, { location }).end("moved")
      // A 409 to a repeat with a key is retried, which the tests of writes cover.
      response.writeHead(status === 409 && visit.failed > 0 ? 410 : status).flushHeaders()
      return visit.beforeEnd.then(() => response.end(`answer ${count}`))
    }

  const servers = { here: yield* serve(answer("here")), elsewhere: yield* serve(answer("elsewhere")) }
  return { play: (script: Script) => (visit = visitOf(script, `${servers.here.url}/start/visit-${++visits}/`)) }
})
export type Site = Effect.Success<typeof openSite>

/** Whether the rules let a request be sent again after a 503 or a lost connection. */
export const isSafe = ({ method, isKeyed }: { method: string; isKeyed: boolean }) =>
  isKeyed || ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"].includes(method)

/** A plan's policy, with no opinion on errors, so that the rules of HTTP decide. */
export const httpPolicyOf = (plan: Plan) => policyOf(plan, () => undefined as never)

/** Node 22's own `fetch` cannot send a buffer again after a redirect. Its failure is then no standard to compare with. */
export const metRuntimeFault = (lines: ReadonlyArray<string>) =>
  lines.some((line) => line.includes("detached ArrayBuffer"))
