// Refresh an expired token once, however many requests get a 401 for it. If the refresh fails, they all get that
// failure, and a later request tries again. If the request that began the refresh is interrupted, another takes over.
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { Policy, Retry } from "@reprise/core"
import { HttpRetry } from "@reprise/core/http"
import { Effect, SynchronizedRef } from "effect"
import { FetchHttpClient, HttpClient, type HttpClientError } from "effect/http"

/** Every refresh makes a new Session, even one that fails. */
type Session = { token: string; refreshError?: HttpClientError.HttpClientError }

const policy = Policy.make().pipe(Policy.attemptTimeout("10 seconds"))

/** Call this once, and share the function that it returns. */
export const signIn = Effect.fn(function* (url: string, firstToken: string) {
  // Without `safeToRepeat` the refresh is a write, and a job with `repeatWrites: false` is not retried after it.
  // If your refresh token works only once, send that POST with the plain HttpClient instead.
  const client = HttpClient.filterStatusOk(yield* HttpClient.HttpClient).pipe(
    HttpRetry.client(policy, { safeToRepeat: true, readBody: true, failsWith: "HttpClientError" })
  )
  const session = yield* SynchronizedRef.make<Session>({ token: firstToken })

  const refresh = ({ token }: Session) =>
    client.post(`${url}/token`).pipe(
      Effect.flatMap((response) => response.text),
      Effect.match({
        onSuccess: (fresh): Session => ({ token: fresh }),
        onFailure: (refreshError): Session => ({ token, refreshError })
      }),
      // Others wait for this refresh too, so its caller's limits must not take its retries.
      Retry.detached
    )

  const send = (path: string, { token }: Session) =>
    Effect.flatMap(
      client.get(url + path, { headers: { authorization: `Bearer ${token}` } }),
      (response) => response.text
    )

  const resend = Effect.fn(function* (path: string, rejected: Session) {
    const next = yield* SynchronizedRef.updateAndGetEffect(session, (current) =>
      current === rejected ? refresh(current) : Effect.succeed(current)
    )
    return yield* next.refreshError ?? send(path, next)
  })

  return (path: string) =>
    Effect.flatMap(SynchronizedRef.get(session), (used) =>
      Effect.catchIf(
        send(path, used),
        (error) => error.response?.status === 401,
        () => resend(path, used)
      )
    )
})

if (import.meta.main) {
  const server = createServer((request, response) => {
    console.log(request.method, request.url, request.headers.authorization ?? "")
    if (request.url === "/token") response.end("fresh")
    else if (request.headers.authorization === "Bearer fresh") response.end("a profile")
    else response.writeHead(401).end()
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  // A server on a TCP port has this kind of address.
  const { port } = server.address() as AddressInfo
  await signIn(`http://127.0.0.1:${port}`, "expired")
    .pipe(
      Effect.flatMap((get) => get("/profile")),
      Effect.provide(FetchHttpClient.layer),
      Effect.runPromise
    )
    .then(console.log)
    .finally(() => server.close())
}
