// Resume a download where it broke. It delivers every byte exactly once, and fails if the file changes meanwhile.
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { Policy, Retry } from "@reprise/core"
import { Data, Effect, Option, Stream } from "effect"
import { FetchHttpClient, HttpClient, type HttpClientError, HttpClientResponse } from "effect/http"

class CannotResume extends Data.TaggedError("CannotResume")<{ message: string }> {}

/** A chunk of the file, with the information needed to resume after it. */
type Part = { bytes: Uint8Array; end: number; etag: string | undefined }

const partsAfter = Effect.fn(function* (url: string, last: Part | undefined) {
  if (last && !last.etag?.startsWith('"')) return yield* new CannotResume({ message: "the file has no strong ETag" })
  const have = last?.end ?? 0
  const rest = last && { range: `bytes=${have}-`, "if-match": last.etag }
  // A range counts bytes as they are sent, so they must not be compressed.
  const response = yield* HttpClient.get(url, { headers: { "accept-encoding": "identity", ...rest } })
  if (response.status === 412) return yield* new CannotResume({ message: "the file has changed" })
  yield* HttpClientResponse.filterStatusOk(response)

  // A server may ignore If-Match, or Range, so check the response to see what it really sent.
  const { etag, "content-range": range = "" } = response.headers
  if (last && etag !== last.etag) return yield* new CannotResume({ message: "the file has changed" })
  const [, from, to, size] = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(range) ?? []
  const isTheRest = Number(from) <= have && Number(to) + 1 === Number(size)
  if (response.status === 206 && !isTheRest) return yield* new CannotResume({ message: "the range is not the rest" })

  let position = response.status === 206 ? Number(from) : 0
  return Stream.map(response.stream, (chunk): Part => {
    const bytes = chunk.subarray(Math.max(have - position, 0))
    position += chunk.length
    return { bytes, end: Math.max(have, position), etag }
  })
})

const policy = Policy.make({
  attempts: 5,
  retryOn: (error: CannotResume | HttpClientError.HttpClientError) =>
    error._tag === "HttpClientError" && (error.reason._tag !== "StatusCodeError" || error.reason.response.status >= 500)
}).pipe(Policy.attemptTimeout("10 seconds"))

export const download = (url: string) =>
  Retry.stream((last: Option.Option<Part>) => Stream.unwrap(partsAfter(url, Option.getOrUndefined(last))), policy).pipe(
    Stream.map((part) => part.bytes)
  )

if (import.meta.main) {
  // A server that hangs up after ten bytes of each response.
  const file = "abcdefghijklmnopqrstuvwxyz"
  const server = createServer(({ headers: { range } }, response) => {
    const from = Number(range?.match(/\d+/)?.[0] ?? 0)
    if (range) response.setHeader("content-range", `bytes ${from}-25/26`)
    response.writeHead(range ? 206 : 200, { etag: '"v1"', "content-length": 26 - from, connection: "close" })
    response.end(file.slice(from, from + 10))
  })
  await once(server.listen(0, "127.0.0.1").unref(), "listening")
  const text = download(`http://127.0.0.1:${(server.address() as AddressInfo).port}`).pipe(
    Stream.decodeText,
    Stream.mkString
  )
  console.log(await Effect.runPromise(Effect.provide(text, FetchHttpClient.layer)))
}
