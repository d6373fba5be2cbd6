// Builds rows for HTTP clients, each against a server on loopback that plays the service.
import { Effect } from "effect"
import { freePort } from "../../packages/core/test/support/port.ts"
import { type Answer, drop, hang, serve, status } from "../../packages/core/test/support/server.ts"
import type { Row } from "./table.ts"

/** How a row wants the client set up. */
export interface Settings {
  readonly timeout: number
  /** The client's own retries. */
  readonly retries: number
  readonly signal?: AbortSignal
}

/** Sends one write to `url`, and rejects if it fails. */
export type Call = (url: string, settings: Settings) => Promise<unknown>

type Extra = Pick<Row, "wait" | "known"> & Partial<Settings>

const defaults: Settings = { timeout: 20_000, retries: 0 }

/** Answers with a JSON body. */
export const json =
  (code: number, body: object = { error: { message: "no" } }, headers: Record<string, string> = {}): Answer =>
  (response) =>
    response.writeHead(code, { "content-type": "application/json", ...headers }).end(JSON.stringify(body))

/** Answers 200, with a stream of one server-sent event. */
export const event =
  (data: object, name?: string): Answer =>
  (response) =>
    response
      .writeHead(200, { "content-type": "text/event-stream" })
      .end(`${name ? `event: ${name}\n` : ""}data: ${JSON.stringify(data)}\n\n`)

/** A loopback URL that refuses connections. */
export const deadUrl = async (): Promise<string> => `http://127.0.0.1:${await freePort()}`

/** Redirects, as a server does once it has applied a write. */
export const seeOther = status(303, { location: "/made" })

/** Redirects to a port that refuses connections. */
export const seeDead: Answer = async (response, request) =>
  status(303, { location: await deadUrl() })(response, request)

/** What a call rejects with. If it succeeds, the result is `undefined`, which fails the row. */
const errorOf = (call: Promise<unknown>): Promise<unknown> =>
  call.then(
    () => undefined,
    (error: unknown) => error
  )

/** The makers of one client's rows. */
export const rowsOf = (client: string, call: Call) => {
  /** The server gives each answer in turn, and must be asked for all of them. */
  const row = (fault: string, answers: ReadonlyArray<Answer>, expected: Row["expected"], extra: Extra = {}): Row => {
    const raise = Effect.gen(function* () {
      const { url, requests } = yield* serve(...answers)
      const error = yield* Effect.promise(() => errorOf(call(url, { ...defaults, ...extra })))
      return answers.length > 1 && requests.length < answers.length ? "too few requests were sent" : error
    })
    return { client, fault, expected, raise: () => Effect.runPromise(Effect.scoped(raise)), ...extra }
  }

  const refused = (fault: string, expected: Row["expected"], extra: Extra = {}): Row => ({
    client,
    fault,
    expected,
    raise: async () => errorOf(call(await deadUrl(), { ...defaults, ...extra }))
  })

  /** What every client is tried on, apart from its service's rate limit. */
  const basics = (timeout: Extra = {}): Array<Row> => [
    refused("a refused connection", "unapplied"),
    row("a lost reply", [drop], "transient"),
    row("a timeout", [hang], "transient", { timeout: 100, ...timeout }),
    row("a 503", [status(503)], "transient"),
    row("a 400", [json(400)], "lasting")
  ]

  const rateLimit = (body?: object): Row =>
    row("a 429", [json(429, body, { "retry-after": "7" })], "unapplied", { wait: 7000 })

  const abort = (): Row => {
    const controller = new AbortController()
    return row("the caller's abort", [() => controller.abort()], "lasting", { signal: controller.signal })
  }

  return { row, refused, basics, rateLimit, abort }
}

/** The reasons for the limits that several clients share. */
export const noSignOf = {
  retry: { retries: 1, known: "the error shows no sign of the client's own retry" },
  redirect: { known: "the error shows no sign of the redirect" },
  timeout: { known: "the error is the same as for the caller's abort" }
}
