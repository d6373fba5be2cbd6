// One transaction or one POST, against a modelled server that counts how often it was applied. It runs on virtual time.
import { type Policy } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { SqlRetry } from "@reprise/core/sql"
import { Effect } from "effect"
import { HttpClient, HttpClientError, HttpClientResponse } from "effect/http"
import { Reactivity } from "effect/reactivity"
import { SqlClient, SqlError, Statement } from "effect/sql"

/** What happens to a COMMIT or a POST. Only "refused" leaves the write unapplied. */
export type Fate = "answered" | "delayed" | "lost" | "delayed, then lost" | "refused"

export const SLOW = 500

export interface Server {
  applied: number
  /** Takes a write, and says how it was answered. */
  readonly receive: Effect.Effect<"ok" | "lost" | "refused">
}

export const serverWith = (fates: ReadonlyArray<Fate>): Server => {
  const coming = [...fates]
  const server: Server = {
    applied: 0,
    receive: Effect.suspend(() => {
      const fate = coming.shift() ?? "answered"
      if (fate === "refused") return Effect.delay(Effect.succeed("refused"), 7)
      server.applied++
      return Effect.delay(Effect.succeed(fate.endsWith("lost") ? "lost" : "ok"), fate.startsWith("delayed") ? SLOW : 7)
    })
  }
  return server
}

const reset = () => Object.assign(new Error("read ECONNRESET"), { code: "ECONNRESET" })

const sqlClient = (server: Server) => {
  const commit = Effect.flatMap(server.receive, (answer) => {
    if (answer === "ok") return Effect.succeed([])
    const reason =
      answer === "lost"
        ? new SqlError.ConnectionError({ cause: reset() })
        : new SqlError.SerializationError({ cause: undefined })
    return Effect.fail(new SqlError.SqlError({ reason }))
  })
  const execute = (statement: string) => (statement === "COMMIT" ? commit : Effect.succeed([]))
  return SqlClient.make({
    acquirer: Effect.succeed({ execute, executeUnprepared: execute } as never),
    compiler: Statement.makeCompilerSqlite(),
    driver: "model",
    spanAttributes: []
  }).pipe(Effect.provide(Reactivity.layer))
}

const url = "https://orders.test/"
const statusOf = (answer: string) => new Response(null, { status: answer === "ok" ? 201 : 429 })

export type Write = (
  server: Server,
  policy?: Policy.Policy<unknown, unknown, unknown>
) => Effect.Effect<unknown, unknown>

/** A transaction whose statements take `body` milliseconds, and whose `afterCommit` takes `after`. */
export const transaction =
  (body: number, after: number): Write =>
  (server, policy) =>
    Effect.flatMap(sqlClient(server), (sql) =>
      SqlRetry.transaction(Effect.andThen(sql.afterCommit(Effect.sleep(after)), Effect.sleep(body)), policy).pipe(
        Effect.provideService(SqlClient.SqlClient, sql)
      )
    )

export const clientPost: Write = (server, policy) =>
  HttpClient.make((request) =>
    Effect.flatMap(server.receive, (answer) => {
      if (answer !== "lost") return Effect.succeed(HttpClientResponse.fromWeb(request, statusOf(answer)))
      const reason = new HttpClientError.TransportError({ request, cause: reset() })
      return Effect.fail(new HttpClientError.HttpClientError({ reason }))
    })
  )
    .pipe(HttpRetry.client(policy), HttpClient.filterStatusOk)
    .post(url)

export const fetchPost: Write = (server, policy) =>
  Effect.flatMap(Effect.context(), (context) => {
    const fetch = async (_: unknown, init?: RequestInit) => {
      const answer = await Effect.runPromiseWith(context)(server.receive, { signal: init?.signal ?? undefined })
      if (answer === "lost") throw new TypeError("fetch failed", { cause: reset() })
      return statusOf(answer)
    }
    return Effect.tryPromise((signal) => HttpRetry.fetch(policy, { fetch, context })(url, { method: "POST", signal }))
  })
