// Refresh an expired token before the retry. If the refresh fails, the run ends with that failure.
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { Backoff, Retry } from "@reprise/core"
import { Effect, Ref } from "effect"
import { FetchHttpClient, HttpClient } from "effect/http"

export const profile = Effect.fn(function* (url: string, token: Ref.Ref<string>) {
  const client = HttpClient.filterStatusOk(yield* HttpClient.HttpClient)
  const refresh = client.post(`${url}/token`).pipe(
    Effect.flatMap((response) => response.text),
    Effect.flatMap((fresh) => Ref.set(token, fresh))
  )
  // The token is read inside the attempt, so the retry sends the new one.
  return yield* Ref.get(token).pipe(
    Effect.flatMap((current) => client.get(`${url}/profile`, { headers: { authorization: `Bearer ${current}` } })),
    Effect.flatMap((response) => response.text),
    Retry.run({
      attempts: 2,
      backoff: Backoff.constant(0),
      retryOn: (error) => error.response?.status === 401,
      beforeRetry: () => refresh
    })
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
  await profile(`http://127.0.0.1:${port}`, Ref.makeUnsafe("expired"))
    .pipe(Effect.provide(FetchHttpClient.layer), Effect.runPromise)
    .then(console.log)
    .finally(() => server.close())
}
